/** What Wrangler is given to deploy the demo. */
import { createHash } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse } from 'smol-toml'
import { migrations } from './migrations.ts'

const here = import.meta.dirname

/** Writes a Wrangler file and its migrations into an empty folder, and returns the file. No secret is among them. */
export function writeDeployment(folder: string): string {
  // An account has to enable Analytics Engine before a Worker may bind it.
  const { analytics_engine_datasets, ...local } = parse(readFileSync(join(here, 'wrangler.toml'), 'utf8'))
  const config = {
    ...local,
    main: join(here, 'worker.ts'),
    assets: { ...(local.assets as object), directory: join(here, 'public') },
    workers_dev: true,
    preview_urls: false,
    // Wrangler creates what has no id, and keeps it from one deploy to the next.
    d1_databases: [{ binding: 'DB', database_name: local.name }],
    kv_namespaces: [{ binding: 'CACHE' }],
  }
  mkdirSync(join(folder, 'migrations'))
  for (const [index, sql] of migrations().entries()) {
    // D1 remembers migrations by name, so newer triggers need a new one.
    const hash = createHash('sha256').update(sql).digest('hex').slice(0, 8)
    writeFileSync(join(folder, 'migrations', `${String(index + 1).padStart(4, '0')}_${hash}.sql`), sql)
  }
  const file = join(folder, 'wrangler.json')
  writeFileSync(file, JSON.stringify(config, null, 2))
  return file
}
