export { AuditHealthIndicator, type AuditHealthResult } from './audit.health.js';
export { AuditMetrics } from './audit-metrics.js';
export type { MetricsRegistry } from './meters.js';
