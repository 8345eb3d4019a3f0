import { LdapPooledStrategy, type StrategyOptions } from '../index';
import type { Command } from './arguments';

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[::1\])(?::\d+)?(?:\/|$)/i;

/**
 * Works out the URL and TLS mode. For an address without a scheme, it probes the port. An attacker could
 * forge the answer, so the result never sends a password in clear, unless the server is on this machine.
 */
export async function optionsToReach(command: Command): Promise<StrategyOptions> {
  const { settings, bindDN, logsIn } = command;
  const address = command.address.trim();
  if (/^[^/]*:\/\//.test(address)) return { url: address, ...settings };

  const ldaps = { url: `ldaps://${address}`, ...settings };
  const plain = { url: `ldap://${address}`, ...settings };
  if (settings.tls?.mode) return settings.tls.mode === 'ssl' ? ldaps : plain;

  const answer = await findingsAt(ldaps.url);
  if (!answer.includes('speaks plain LDAP')) return ldaps;
  if (!answer.includes('no StartTLS')) return { ...plain, tls: { mode: 'starttls', ...settings.tls } };
  const isPasswordAtRisk = (bindDN !== undefined || logsIn) && !LOOPBACK.test(address);
  // Diagnosing ldaps:// fails here, and its finding lists the choices.
  return isPasswordAtRisk || settings.tls ? ldaps : plain;
}

/** Joins all the messages, since a name may have several addresses of which only some answer. */
async function findingsAt(url: string): Promise<string> {
  const { findings } = await new LdapPooledStrategy({ url }).diagnose();
  return findings.map(({ message }) => message).join('\n');
}
