export { type ConformanceOptions, describeAuditRepository } from './conformance.js';
