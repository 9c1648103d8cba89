import { sourceMatches } from './app-source.ts'
import type { Input } from './command.ts'
import { FileProblem, type Finding, warning } from './finding.ts'
import { findGenerator, type Schema } from './schema-files.ts'
import { secretSettings, unguardedSecrets } from './secrets.ts'
import { list, loadWrangler, section } from './wrangler-file.ts'

const KV_ADAPTERS = /\b(?:cloudflareKVAdapter|createKVAdapter|createRemoteCloudflareAdapter)\b/

/** KV keeps what it is given on disk, where anyone with access to the account can list and read it. */
export function checkSecrets(schema: Schema, input: Input): Finding[] {
  const generator = findGenerator(schema)
  const secrets = unguardedSecrets(schema)
  if (!generator || secrets.length === 0) return []
  const isCertain = sourceMatches(input.cwd, KV_ADAPTERS)
  if (!isCertain && !bindsKv(input)) return []
  const problem = `These look like credentials, and ${isCertain ? 'the cache stores' : 'a KV adapter would store'} them in KV: ${secrets.join(', ')}.`
  const lines = secretSettings(schema, secrets).map((setting) => setting.join(' = '))
  const fix = `In the generator block, set ${lines.join(' and ')}`
  return [warning('secrets-in-kv', generator.file.path, problem, fix)]
}

function bindsKv(input: Input): boolean {
  try {
    const { root } = loadWrangler(input)
    const workers = [root, ...Object.values(section(root.env)).map(section)]
    return workers.some((worker) => list(worker.kv_namespaces).length > 0)
  } catch (error) {
    // The Wrangler file's own checks report it.
    if (error instanceof FileProblem) return false
    throw error
  }
}
