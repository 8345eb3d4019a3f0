import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type * as PromClient from 'prom-client';
import { operationChannel, type OperationEvent } from './common/channels';
import { type Family, FAMILIES, type Reading } from './status/metrics';
import { type StatusReport, statusReport } from './status/report';
import { requirePeer } from './common/optional-peer';

const DURATION_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

type Registry = PromClient.Registry<PromClient.RegistryContentType>;

/**
 * Adds the status page's figures to a prom-client registry. They are read at each scrape, and cover strategies that
 * are made later too. Returns a function that removes them again.
 *
 * @example
 * registerMetrics(promClient.register);
 */
export function registerMetrics(
  registry: PromClient.Registry | PromClient.Registry<PromClient.OpenMetricsContentType>,
): () => void {
  const load = (): unknown => require('prom-client');
  const client = requirePeer('prom-client', 'registerMetrics', load) as typeof PromClient;
  if (typeof (registry as Partial<Registry> | undefined)?.registerMetric !== 'function')
    throw new TypeError("registry must be a prom-client Registry, such as require('prom-client').register");

  const registers = [registry];
  for (const family of FAMILIES) {
    const { name, help, labelNames, aggregator } = family;
    const Metric = name.endsWith('_total') ? client.Counter : client.Gauge;
    new Metric({
      name,
      help,
      labelNames,
      aggregator,
      registers,
      collect(this: Fillable) {
        fill(this, family);
      },
    });
  }

  // Percentiles cannot be added up across processes, so latency is a histogram here.
  const durationName = 'ldap_operation_duration_seconds';
  const durations = new client.Histogram({
    name: durationName,
    help: 'Time that the directory took to answer.',
    labelNames: ['operation'],
    buckets: DURATION_BUCKETS,
    registers,
  });
  const observe = (message: unknown): void => {
    const { operation, resultCode, durationMs } = message as OperationEvent;
    if (resultCode !== undefined) durations.observe({ operation }, durationMs / 1000);
  };
  subscribe(operationChannel.name, observe);

  return () => {
    unsubscribe(operationChannel.name, observe);
    for (const name of [durationName, ...FAMILIES.map(({ name }) => name)]) registry.removeSingleMetric(name);
  };
}

interface Fillable {
  reset(): void;
  inc(...reading: Reading): void;
}

let report: StatusReport | undefined;

/** A scrape collects all families in one tick, so they share one report until that tick ends. */
function currentReport(): StatusReport {
  if (!report) {
    report = statusReport();
    void Promise.resolve().then(() => {
      report = undefined;
    });
  }
  return report;
}

function fill(metric: Fillable, family: Family): void {
  metric.reset();
  for (const reading of family.read(currentReport())) metric.inc(...reading);
}
