import { dirname } from 'node:path'
import { runWrangler } from '../dev/wrangler-dev.ts'
import type { Context } from './command.ts'
import { error, type Finding, warning } from './finding.ts'
import { findPackage } from './packages.ts'
import { list, type Section, section } from './wrangler-file.ts'

const ASK_TIMEOUT_MS = 30_000

/** No write clears Hyperdrive's query cache, so an old row from it would be stored as current. */
export function checkHyperdrive(path: string, worker: Section, context: Context): Finding[] {
  return list(worker.hyperdrive)
    .map(section)
    .flatMap(({ binding, id = '<id>' }) => {
      const isCaching = askCloudflare(path, String(id), context)
      if (isCaching === false) return []
      const name = `Hyperdrive ${binding} (${id})`
      const fix = `Run "wrangler hyperdrive update ${id} --caching-disabled true".`
      if (isCaching) {
        return error('hyperdrive-cache', path, `${name} caches queries, and feeds the cache old rows.`, fix)
      }
      return warning(
        'hyperdrive-cache',
        path,
        `${name} caches queries unless told not to, and would feed the cache old rows. Wrangler could not read the setting.`,
        `${fix} To clear this warning, run "wrangler login", or pass --hyperdrive-uncached.`,
      )
    })
}

/** No file holds the setting. Undefined without Wrangler, a login or a network. */
function askCloudflare(config: string, id: string, { env }: Context): boolean | undefined {
  const root = dirname(config)
  if (!/^\w[\w-]*$/.test(id) || !findPackage(root, 'wrangler')) return undefined
  const { status, stdout } = runWrangler(
    ['hyperdrive', 'get', id, '--config', config],
    { root, env },
    { timeout: ASK_TIMEOUT_MS },
  )
  if (status !== 0 || !stdout.includes('"origin"')) return undefined
  // Wrangler may print notices around the JSON.
  return !/"caching":\s*\{[^}]*"disabled":\s*true/.test(stdout)
}
