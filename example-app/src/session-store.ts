'use strict';

// In a cluster, the primary keeps the sessions, so that every worker knows them. A real site would use a database.

const cluster = require('node:cluster');
const { MemoryStore, Store } = require('express-session');

function serveSessions() {
  const sessions = new MemoryStore();
  cluster.on('message', (worker, { call, method, args }) => {
    sessions[method](...args, (error, session) => worker.send({ call, session }, () => {}));
  });
}

class PrimaryStore extends Store {
  #callbacks = new Map();
  #calls = 0;

  constructor() {
    super();
    process.on('message', ({ call, session }) => {
      this.#callbacks.get(call)?.(null, session);
      this.#callbacks.delete(call);
    });
  }

  get(id, done) {
    this.#ask('get', [id], done);
  }

  set(id, session, done) {
    this.#ask('set', [id, session], done);
  }

  destroy(id, done) {
    this.#ask('destroy', [id], done);
  }

  #ask(method, args, done) {
    this.#callbacks.set(++this.#calls, done);
    process.send({ call: this.#calls, method, args });
  }
}

module.exports = { PrimaryStore, serveSessions };
