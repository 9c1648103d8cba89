import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { ROOT } from '../support/bundle.ts'
import { BlogWorkload } from './blog-workload.ts'
import { describeCounts, describeLargest } from './report.ts'
import { SaasWorkload } from './saas-workload.ts'
import type { Args, Findings, Mode } from './steps.ts'
import { foreignTarget, ownTarget, type Target, type Variant, variantTarget, withCapture } from './target.ts'
import { startTester } from './tester.ts'

const USAGE = `Compares a cached Prisma client with a plain one on seeded reads and writes.

npm run differential -- --schema <file or folder> --migrations <folder> [options]
npm run differential -- --schema <name of a folder under prisma/> [options]

  --steps <n>       reads and writes to make, rounded up to whole episodes (10000)
  --seconds <n>     start no episode after this long
  --seed <n>        the first episode's seed (1)
  --tier <tier>     free or pro (each episode draws one)
  --tenants         any call under any tenant and user, for a schema with a tenant field
  --trust           with --tenants: set trustTenantContext, and keep the rule that it asks for
  --tenant-field <name>  the generator's tenantField, such as teamId
  --generator <json>     other settings of the generator, such as {"contextFreeReads":"bypass"}
  --capture         install change capture, and make a quarter of the writes behind the cache's back
  --outside-writes  the same writes without capture, which must fail
  --node            run in Node, through the Worker front, on libSQL in place of D1 (MySQL always does)
  --distant         delay each call to an object, so that the cache starts queries early (some episodes do)
  --memoized        make the reads inside nested $memoize functions
  --straddles       make only reads whose statements lie on both sides of a write (some reads always do)
  --edges           also use values at the edges of each column's type
  --time-zone <zone>     the database server's, such as America/St_Johns, or -03:30 on MariaDB
  --replays <n>     how many replays may be spent on shrinking a failure (300)
  --blog <share>    play the blog workload, on blog or blog-pg, with this share of writes, such as 0.05
  --saas <share>    the same for the SaaS workload, on tracker
  --declare <json>  the views and sideEffects options, where the schema needs them

Exits with 0 when nothing differed, 1 on a difference, and 2 when it could not run.`

const PROGRESS_STEPS = 10_000

function wholeNumber(option: string, text: string, least: number): number {
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text)
  throw new Error(`--${option} must be a whole number from ${least} to 999999999, not "${text}".`)
}

function parseJson(option: string, text: string, example: string): Args {
  try {
    return JSON.parse(text)
  } catch (cause) {
    throw new Error(`--${option} must be JSON, such as ${example}.`, { cause })
  }
}

async function findTarget(
  schema: string | undefined,
  migrations: string | undefined,
  variant: Required<Variant>,
): Promise<Target> {
  if (schema === undefined) throw new Error(`--schema is missing.\n\n${USAGE}`)
  // npm runs scripts in the project's root, and says where it was called from.
  const path = (given: string) => resolve(process.env.INIT_CWD ?? '.', given)
  if (migrations !== undefined) return foreignTarget(path(schema), path(migrations), variant)
  if (existsSync(join(ROOT, 'prisma', schema, 'schema.prisma'))) {
    return variant.node || Object.keys(variant.settings).length > 0
      ? variantTarget(schema, variant)
      : ownTarget(schema)
  }
  throw new Error(`--migrations is missing, and "${schema}" is not a folder under prisma/.`)
}

function workloadOf(values: { schema?: string; blog?: string; saas?: string }, seed: number) {
  const { schema, blog, saas } = values
  if (blog === undefined && saas === undefined) return undefined
  const writeShare = Number(blog ?? saas)
  const isShare = writeShare >= 0 && writeShare <= 1
  if (isShare && blog !== undefined && schema?.startsWith('blog'))
    return new BlogWorkload({ seed, writeShare })
  if (isShare && saas !== undefined && schema === 'tracker') return new SaasWorkload({ seed, writeShare })
  throw new Error(
    '--blog takes a share from 0 to 1, and --schema blog or blog-pg. So does --saas, with tracker.',
  )
}

async function main(): Promise<number> {
  const { values } = parseArgs({
    options: {
      schema: { type: 'string' },
      migrations: { type: 'string' },
      steps: { type: 'string', default: '10000' },
      seconds: { type: 'string', default: '999999999' },
      seed: { type: 'string', default: '1' },
      tier: { type: 'string' },
      tenants: { type: 'boolean' },
      trust: { type: 'boolean' },
      'tenant-field': { type: 'string' },
      generator: { type: 'string', default: '{}' },
      capture: { type: 'boolean' },
      'outside-writes': { type: 'boolean' },
      node: { type: 'boolean', default: false },
      distant: { type: 'boolean' },
      edges: { type: 'boolean' },
      memoized: { type: 'boolean' },
      straddles: { type: 'boolean' },
      'time-zone': { type: 'string' },
      replays: { type: 'string', default: '300' },
      saas: { type: 'string' },
      blog: { type: 'string' },
      declare: { type: 'string' },
      help: { type: 'boolean' },
    },
  })
  if (values.help) {
    console.log(USAGE)
    return 0
  }
  const steps = wholeNumber('steps', values.steps, 1)
  const seed = wholeNumber('seed', values.seed, 0)
  const limit = wholeNumber('seconds', values.seconds, 1)
  const replays = wholeNumber('replays', values.replays, 0)
  if (![undefined, 'free', 'pro'].includes(values.tier))
    throw new Error(`--tier must be free or pro, not "${values.tier}".`)
  const mode = {
    tier: values.tier,
    tenants: values.tenants,
    trust: values.trust,
    edges: values.edges,
    memoized: values.memoized,
    straddles: values.straddles,
    distant: values.distant,
    outsideWrites: values.capture || values['outside-writes'],
  } as Mode
  if (mode.trust && !mode.tenants) throw new Error('--trust needs --tenants.')
  if (mode.trust && mode.straddles) throw new Error('--straddles cannot keep the rule that --trust asks for.')
  const workload = workloadOf(values, seed)
  const declared = values.declare && {
    declarations: parseJson('declare', values.declare, '{"views":{"UserInfo":["User"]}}'),
  }

  const settings = {
    ...parseJson('generator', values.generator, '{"contextFreeReads":"bypass"}'),
    ...(values['tenant-field'] && { tenantField: values['tenant-field'] }),
  }
  const found = await findTarget(values.schema, values.migrations, { settings, node: values.node })
  // In Node the client is loaded from the scratch copy as it is needed, so the copy stays until the end.
  process.once('exit', () => found.remove?.())
  const target = values.capture ? await withCapture(found) : found
  const tester = await startTester({ ...target, ...declared, timeZone: values['time-zone'] })
  try {
    if (mode.tenants && !tester.config.models.some(({ tenantField }) => tenantField)) {
      throw new Error('--tenants needs a schema with a tenant field. Name one with --tenant-field.')
    }
    let reported = 0
    const onEpisode = (total: Findings) => {
      const reached = Math.floor((total.counts.steps ?? 0) / PROGRESS_STEPS)
      if (reached > reported) console.error(describeCounts(total))
      reported = reached
    }
    const startedAt = performance.now()
    const outcome =
      workload === undefined
        ? await tester.explore({ ...mode, seed, steps, seconds: limit, replays, onEpisode })
        : await tester.check(workload.episode(steps, mode.tier), replays)
    const seconds = Math.round((performance.now() - startedAt) / 1000)
    console.log(`${describeCounts(outcome)}, in ${seconds} s`)
    console.log(`Errors that both clients threw:\n${describeLargest(outcome.errors, 8)}`)
    console.log(`Outcomes of reads, and setups:\n${describeLargest(outcome.outcomes, 24)}`)
    console.log(`Needless misses:\n${describeLargest(outcome.losses, 12)}`)
    console.log(outcome.report ?? '0 differences.')
    return outcome.report ? 1 : 0
  } finally {
    await tester.stop()
  }
}

// The servers are stopped by hooks on `exit`, which a signal would skip.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(2))

process.exitCode = await main().catch((error: Error) => {
  console.error(error.message)
  return 2
})
