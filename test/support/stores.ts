import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import pg from 'pg';
import { tempFolder } from './lifetime.js';

export async function postgresQuery(url, sql, parameters = []) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql, parameters)).rows;
  } finally {
    await client.end();
  }
}

const KINDS = {
  sqlite(folder) {
    const path = join(folder, 'audit.db');
    const sql = async (text) => {
      const database = new Database(path);
      try {
        const statement = database.prepare(text);
        return statement.reader ? statement.all() : statement.run();
      } finally {
        database.close();
      }
    };
    return { url: `sqlite:${path}`, path, sql };
  },

  async postgres(_folder, name) {
    await postgresQuery(process.env.TEST_POSTGRES_URL, `CREATE DATABASE ${name}`);
    const url = process.env.TEST_POSTGRES_URL.replace(/\w+$/, name);
    return { url, sql: (text) => postgresQuery(url, text) };
  },
};

export const STORES = Object.keys(KINDS);

/** An empty store and data folder, with a way in behind the log's back. */
export async function newStore(kind = 'sqlite') {
  const [dataDir, name] = [tempFolder(), `t${randomBytes(6).toString('hex')}`];
  const store = await KINDS[kind](dataDir, name);
  return {
    ...{ kind, name, dataDir, ...store },
    env: { DB_AUDIT: store.url, AUDIT_DATA_DIR: dataDir },
    /** Everything stored, as text. */
    async dump() {
      const tables = [];
      for (const table of ['audit_events', 'audit_commits', 'audit_settings'])
        tables.push(await store.sql(`SELECT * FROM ${table}`));
      return JSON.stringify(tables);
    },
  };
}
