export { ldapStatus, type StatusOptions } from './router';
