// @ts-check
// Holds a database open through one client, and answers each line of SQL with a line of JSON.
// Usage: hold.mjs CLIENT FILE
import { createInterface } from "node:readline";

/** @typedef {(sql: string) => Promise<unknown[]> | unknown[]} Run */

/**
 * @param {string} client
 * @param {string} file
 * @returns {Promise<{ run: Run, close: () => unknown }>}
 */
async function open(client, file) {
  if (client === "wrangler") {
    const { getPlatformProxy } = await import("wrangler");
    const { env, dispose } = await getPlatformProxy({ remoteBindings: false });
    return { run: async (sql) => (await env.DB.prepare(sql).all()).results, close: dispose };
  }
  const module = await import(client);
  const db = new (module.Database ?? module.default)(file);
  /** @type {Run} */
  const run = (sql) => (/^select/i.test(sql) ? db.prepare(sql).all() : (db.exec(sql), []));
  return { run, close: () => db.close() };
}

const { run, close } = await open(process.argv[2], process.argv[3]);
for await (const sql of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await run(sql)));
}
await close();
