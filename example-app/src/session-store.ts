// In a cluster, the primary keeps the sessions, so that every worker knows them. A real site would use a database.

import cluster from 'node:cluster';
import { MemoryStore, type SessionData, Store } from 'express-session';

type Done = (error: unknown, session?: SessionData | null) => void;
type Question =
  { method: 'get' | 'destroy'; id: string } | { method: 'set'; id: string; session: SessionData };

export function serveSessions(): void {
  const sessions = new MemoryStore();
  cluster.on('message', (worker, { call, question }: { call: number; question: Question }) => {
    const answer: Done = (_error, session) => worker.send({ call, session }, () => undefined);
    if (question.method === 'set') sessions.set(question.id, question.session, answer);
    else sessions[question.method](question.id, answer);
  });
}

export class PrimaryStore extends Store {
  readonly #callbacks = new Map<number, Done | undefined>();
  #calls = 0;

  constructor() {
    super();
    process.on('message', ({ call, session }: { call: number; session?: SessionData }) => {
      this.#callbacks.get(call)?.(null, session);
      this.#callbacks.delete(call);
    });
  }

  get(id: string, done: Done): void {
    this.#ask({ method: 'get', id }, done);
  }

  set(id: string, session: SessionData, done?: Done): void {
    this.#ask({ method: 'set', id, session }, done);
  }

  destroy(id: string, done?: Done): void {
    this.#ask({ method: 'destroy', id }, done);
  }

  #ask(question: Question, done: Done | undefined): void {
    this.#callbacks.set(++this.#calls, done);
    process.send?.({ call: this.#calls, question });
  }
}
