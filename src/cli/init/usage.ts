import { existsSync } from 'node:fs'
import { dirname, join, relative, resolve, sep } from 'node:path'
import { CONFIG_FILE, DEFAULT_OUTPUT } from '../../generator/render.ts'
import { setting } from '../../generator/schema-text.ts'
import type { Input } from '../command.ts'
import { type Framework, findFramework, hasBuiltEntry } from '../framework.ts'
import { findGenerator, providerOf, type Schema } from '../schema-files.ts'
import { BINDING, findBinding, list, section, type WranglerFile, workersOf } from '../wrangler-file.ts'
import { indented } from './step.ts'

export interface Usage {
  readonly file: string
  readonly code: string
  readonly text: string
}

/** The module to write: it gives each request a cached client. */
export function usage(input: Input, app: WranglerFile, schema: Schema): Usage {
  const framework = findFramework(app)
  const folder = moduleFolder(app, framework)
  const from = (path: string): string =>
    relative(folder, path)
      .replaceAll(sep, '/')
      .replace(/^(?!\.\.\/)/, './')
  const { client, config } = generatedModules(schema)
  const { imports, adapter } = driver(app, providerOf(schema))
  const envType = framework?.hasH3Event ? undefined : (framework?.envType ?? 'Env')
  const importClient = (module: string): string => `import { PrismaClient } from '${module}'`
  const lines = [
    ...imports,
    ...(client ? [] : [importClient('@prisma/client')]),
    ...(envType ? [] : ["import type { H3Event } from 'h3'"]),
    "import { warmClient, withCache } from 'prisma-boost'",
    `import * as config from '${from(config)}'`,
    ...(client ? [importClient(from(client))] : []),
  ]
  const opening = envType
    ? `(env: ${envType}, ctx: Pick<ExecutionContext, 'waitUntil'>) {`
    : '(event: H3Event) {\n  const { env, context: ctx } = event.context.cloudflare'
  const code = `${lines.join('\n')}

const Client = warmClient(PrismaClient)

export function database${opening}
  return withCache(new Client({ adapter: ${adapter} }), {
    config,
    coordinator: { namespace: env.${findBinding(app.root)?.name ?? BINDING} },
    executionCtx: ctx,
    consistency: 'request',
    debug: true, // logs each hit, miss and write
  })
}`
  const file = relative(input.cwd, join(folder, 'database.ts'))
  const call = `In each request, call ${framework?.bindings ?? 'database(env, ctx)'}.`
  const flag = envType === 'Env' ? '' : ` --env-interface ${envType}`
  const types = envType ? `\nRun "wrangler types${flag}" to declare ${envType} with the new binding.` : ''
  const text = `Make your Prisma client like this, for example in ${file}:\n\n${indented(code)}\n\n${call}${types}`
  return { file, code, text }
}

function moduleFolder({ path, root: worker }: WranglerFile, framework: Framework | undefined): string {
  const root = dirname(path)
  if (typeof worker.main === 'string' && !hasBuiltEntry(worker)) return dirname(resolve(root, worker.main))
  const folders = (framework?.folders ?? ['src']).map((folder) => join(root, folder))
  return folders.find((folder) => existsSync(dirname(folder))) ?? (folders.at(-1) as string)
}

function generatedModules(schema: Schema): { client: string | undefined; config: string } {
  const generators = schema.files.flatMap(({ path, blocks }) =>
    blocks
      .filter(({ kind }) => kind === 'generator')
      .map((block) => ({ block, folder: dirname(path), output: setting(block, 'output')?.[0] })),
  )
  const clients = generators.filter(({ block }) =>
    /^prisma-client/.test(setting(block, 'provider')?.[0] ?? ''),
  )
  const client =
    clients.find(({ block }) => /workerd|cloudflare/.test(setting(block, 'runtime')?.[0] ?? '')) ?? clients[0]
  const ours = generators.find(({ block }) => block === findGenerator(schema)?.block)
  const folder = (ours ?? generators.at(-1))?.folder ?? dirname(schema.path)
  return {
    client: client?.output && resolve(client.folder, client.output, 'client'),
    config: resolve(folder, ours?.output ?? DEFAULT_OUTPUT, CONFIG_FILE.replace(/\.ts$/, '')),
  }
}

function driver({ root }: WranglerFile, provider: string): { imports: string[]; adapter: string } {
  const [database] = workersOf(root).flatMap((worker) => [
    ...list(worker.d1_databases),
    ...list(worker.hyperdrive),
  ])
  const { binding } = section(database)
  if (binding && provider === 'sqlite') {
    return {
      imports: ["import { PrismaD1 } from '@prisma/adapter-d1'"],
      adapter: `new PrismaD1(env.${binding})`,
    }
  }
  if (binding && ['postgresql', 'cockroachdb'].includes(provider)) {
    return {
      imports: ["import { PrismaPg } from '@prisma/adapter-pg'"],
      adapter: `new PrismaPg({ connectionString: env.${binding}.connectionString })`,
    }
  }
  return { imports: [], adapter: 'yourDriverAdapter(env)' }
}
