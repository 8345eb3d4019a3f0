import { channel } from 'node:diagnostics_channel';
import type { LdapErrorCode } from './errors';

/** How a login ended. */
export type LoginOutcome = 'SUCCESS' | LdapErrorCode;

/** A message on the `ldap-pooled:login` diagnostics channel. */
export interface LoginEvent {
  /** The strategy's `name`. */
  strategy: string;
  /** As it was typed. */
  username: string;
  outcome: LoginOutcome;
  /** Whether the in-process cache answered. */
  cached: boolean;
  durationMs: number;
}

/** A message on the `ldap-pooled:operation` diagnostics channel. */
export interface OperationEvent {
  /** Such as `ldaps://ldap1:636`. */
  server: string;
  operation: 'bind' | 'search' | 'compare';
  /** The LDAP result code; absent when the server gave no answer. */
  resultCode?: number;
  durationMs: number;
}

/** A message on the `ldap-pooled:server` diagnostics channel: a server changed state. */
export interface ServerEvent {
  server: string;
  state: 'up' | 'down';
  /** Why it is down. */
  error?: string;
}

interface TypedChannel<Message> {
  readonly hasSubscribers: boolean;
  readonly name: string | symbol;
  publish(message: Message): void;
}

export const loginChannel: TypedChannel<LoginEvent> = channel('ldap-pooled:login');
export const operationChannel: TypedChannel<OperationEvent> = channel('ldap-pooled:operation');
export const serverChannel: TypedChannel<ServerEvent> = channel('ldap-pooled:server');
