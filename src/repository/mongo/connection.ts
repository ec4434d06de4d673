import mongoose, { type Connection } from 'mongoose';
import type { Timeouts } from '../audit.repository.js';

export interface MongoLink {
  connection: Connection;
  close(): Promise<void>;
}

/**
 * Connects through a Mongoose instance of the log's own, also over a host's client. The host's global
 * plugins and settings, its implicit transactions among them, then cannot reach the log's models.
 */
export async function connectMongo(
  target: { url?: string; connection?: object },
  timeouts: Timeouts,
): Promise<MongoLink> {
  const own = new mongoose.Mongoose();
  if (target.connection) {
    const host = await (target.connection as Connection).asPromise();
    const connection = own.createConnection().setClient(host.getClient()).useDb(host.name);
    // The client is the host's to close.
    return { connection, close: () => Promise.resolve() };
  }
  const connection = own.createConnection(target.url ?? '', {
    serverSelectionTimeoutMS: timeouts.write,
    connectTimeoutMS: timeouts.write,
    socketTimeoutMS: Math.max(timeouts.query, timeouts.write) + 1000,
    writeConcern: { w: 'majority', journal: true },
    readPreference: 'primary',
  });
  return { connection: await connection.asPromise(), close: () => connection.close() };
}
