import type { ServerResponse } from 'node:http';

/** The part of Fastify's reply that a guard uses. */
interface FastifyReply {
  raw: ServerResponse;
  sent: boolean;
  code(status: number): unknown;
  header(name: string, value: string): unknown;
  send(body: string): unknown;
}

/** Node's response, or Fastify's reply. Fastify applies its hooks and headers only if its reply does the sending. */
export type AnyResponse = ServerResponse | FastifyReply;

const isWrapped = (res: AnyResponse): res is FastifyReply => 'raw' in res && !('setHeader' in res);

export const rawOf = (res: AnyResponse): ServerResponse => (isWrapped(res) ? res.raw : res);

export function isAnswered(res: AnyResponse): boolean {
  return rawOf(res).headersSent || (isWrapped(res) && res.sent);
}

export function setHeader(res: AnyResponse, name: string, value: string): void {
  if (isWrapped(res)) res.header(name, value);
  else res.setHeader(name, value);
}

export function sendText(res: AnyResponse, status: number, text: string): void {
  setHeader(res, 'Content-Type', 'text/plain; charset=utf-8');
  if (isWrapped(res)) {
    res.code(status);
    res.send(text);
  } else {
    res.statusCode = status;
    res.end(text);
  }
}
