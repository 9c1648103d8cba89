import { dirname } from 'node:path'
import { readManifest } from './packages.ts'
import { isPages, type Section, section, type WranglerFile } from './wrangler-file.ts'

/** A framework that builds the Worker's entry file itself. */
export interface Framework {
  readonly name: string
  readonly dependency: string
  readonly devCommand: string
  /** The Wrangler file that its build writes, where the app's own cannot run the build. */
  readonly builtConfig?: string
  /** Where its code finds `env` and something with `waitUntil`. */
  readonly bindings: string
  /** What it calls the type of `env`, if not `Env`. */
  readonly envType?: string
  /** Its handlers get the bindings on an H3 event, and import what is in `utils` by themselves. */
  readonly hasH3Event?: boolean
  /** Where the `database` module belongs: in the first whose parent exists, or else the last. Default `src`. */
  readonly folders?: readonly string[]
}

const FROM_MODULE = "database(env, { waitUntil }), with both from 'cloudflare:workers'"

const NITRO_FOLDERS = ['server/utils', 'src/utils', 'utils']

const FRAMEWORKS: readonly Framework[] = [
  {
    name: 'SvelteKit',
    dependency: '@sveltejs/kit',
    devCommand: 'vite dev',
    bindings: `${FROM_MODULE} (in SvelteKit 2, from event.platform)`,
  },
  {
    name: 'Next.js',
    dependency: '@opennextjs/cloudflare',
    devCommand: 'next dev',
    bindings: 'database(env, ctx), with both from getCloudflareContext()',
    envType: 'CloudflareEnv',
  },
  {
    name: 'Nuxt',
    dependency: 'nuxt',
    devCommand: 'nuxt dev',
    bindings: 'database(event)',
    hasH3Event: true,
    folders: ['server/utils'],
  },
  {
    name: 'Astro',
    dependency: '@astrojs/cloudflare',
    devCommand: 'astro dev',
    builtConfig: 'dist/server/wrangler.json',
    bindings: `${FROM_MODULE} (in Astro 5, from locals.runtime)`,
  },
  // After the frameworks that are built on it. Its second version is `nitropack`, and its third `nitro`.
  {
    name: 'Nitro',
    dependency: 'nitropack',
    devCommand: 'nitro dev',
    bindings: 'database(event)',
    hasH3Event: true,
    folders: NITRO_FOLDERS,
  },
  {
    name: 'Nitro',
    dependency: 'nitro',
    devCommand: 'nitro dev',
    bindings: 'database(env, context), with both from event.req.runtime.cloudflare',
    folders: NITRO_FOLDERS,
  },
]

const BUILD_OUTPUT =
  /(?:^|[\\/])(?:\.svelte-kit|\.open-next|\.output|\.vercel|_worker\.js)(?:[\\/]|$)|^(?:\.\/)?(?:dist|build)\/|^@/

export function findFramework({ path }: WranglerFile): Framework | undefined {
  const { dependencies, devDependencies } = readManifest(dirname(path))
  const installed = { ...section(dependencies), ...section(devDependencies) }
  return FRAMEWORKS.find(({ dependency }) => dependency in installed)
}

/** A build writes the entry file, or a package holds it, so an export cannot be added to it. */
export function hasBuiltEntry(worker: Section): boolean {
  return isPages(worker) || BUILD_OUTPUT.test(String(worker.main))
}
