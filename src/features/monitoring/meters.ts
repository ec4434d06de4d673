import { Counter, Gauge, Histogram } from 'prom-client';

/** What is used of a `Registry`, so that the host's may come from another version of `prom-client`. */
export interface MetricsRegistry {
  getSingleMetric(name: string): object | undefined;
  registerMetric(metric: never): void;
}

type Measure = () => number | Promise<number>;
/** Makes one value of those of two applications. */
type Combine = (a: number, b: number) => number;

const sum: Combine = (a, b) => a + b;
/** For times, of which 0 is never. */
export const oldest: Combine = (a, b) => (a && b ? Math.min(a, b) : a || b);

/** A registry takes a name once, so applications that share one each add a reader to the same metric. */
const readersOf = new WeakMap<object, Set<Measure>>();

async function readAll(metric: object, combine: Combine): Promise<number> {
  const values = await Promise.all([...(readersOf.get(metric) ?? [])].map(async (read) => read()));
  return values.reduce(combine, 0);
}

/** One application's metrics in one registry. Each is read when it is scraped. */
export class Meters {
  private readonly added: [metric: object, read: Measure][] = [];

  constructor(private readonly registry: MetricsRegistry) {}

  gauge(name: string, help: string, read: Measure, combine = sum): void {
    async function collect(this: Gauge): Promise<void> {
      this.set(await readAll(this, combine));
    }
    this.addReader(
      this.shared(name, help, (named) => new Gauge({ ...named, collect })),
      read,
    );
  }

  total(name: string, help: string, read: Measure): void {
    async function collect(this: Counter): Promise<void> {
      const value = await readAll(this, sum);
      this.reset();
      this.inc(value);
    }
    this.addReader(
      this.shared(name, help, (named) => new Counter({ ...named, collect })),
      read,
    );
  }

  histogram(name: string, help: string, buckets: number[]): { observe(value: number): void } {
    return this.shared(name, help, (named) => new Histogram({ ...named, buckets }));
  }

  /** A registry can outlive its application, as the default one does in a host's tests. */
  close(): void {
    for (const [metric, read] of this.added.splice(0)) readersOf.get(metric)?.delete(read);
  }

  private addReader(metric: object, read: Measure): void {
    readersOf.get(metric)?.add(read);
    this.added.push([metric, read]);
  }

  /** If the name is taken by a metric that is not ours, the registry throws. */
  private shared<Metric extends object>(
    suffix: string,
    help: string,
    make: (named: { name: string; help: string; registers: [] }) => Metric,
  ): Metric {
    const name = `annal_${suffix}`;
    const existing = this.registry.getSingleMetric(name);
    if (existing && readersOf.has(existing)) return existing as Metric;
    const metric = make({ name, help, registers: [] });
    this.registry.registerMetric(metric as never);
    readersOf.set(metric, new Set());
    return metric;
  }
}
