export type { Accept, Accepted } from './tokens';
export { type NegotiateOptions, NegotiateStrategy } from './strategy';
