import { readFile } from 'node:fs/promises'
import { builtinModules } from 'node:module'
import { join, resolve } from 'node:path'
import { build, type Plugin } from 'esbuild'
import type { V4ModuleDefinition } from 'miniflare'

export const ROOT = resolve(import.meta.dirname, '../..')

export interface BundleOptions {
  /** Import paths to replace, as in esbuild. */
  readonly alias?: Record<string, string>
  readonly define?: Record<string, string>
  readonly plugins?: Plugin[]
}

/** For a Worker with no `nodejs_compat`, since the banner needs Node's modules. */
export const withoutBanner: Plugin = {
  name: 'bare',
  setup: (bundler) => void delete bundler.initialOptions.banner,
}

/** Bundles a Worker entry, relative to the project's root, into modules for Miniflare. The first is the main one. */
export async function bundleWorker(
  entry: string,
  options: BundleOptions = {},
): Promise<V4ModuleDefinition[]> {
  const wasmNames = new Map<string, string>()
  const wasm: Plugin = {
    name: 'wasm',
    setup(bundler) {
      bundler.onResolve({ filter: /\.wasm(\?module)?$/ }, ({ path, resolveDir }) => {
        const file = resolve(resolveDir, path.replace('?module', ''))
        if (!wasmNames.has(file)) wasmNames.set(file, `${wasmNames.size}.wasm`)
        return { path: `./${wasmNames.get(file)}`, external: true }
      })
    },
  }
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: [resolve(ROOT, entry)],
    bundle: true,
    write: false,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker', 'browser'],
    nodePaths: [join(ROOT, 'node_modules')],
    external: ['cloudflare:*', 'node:*', 'pg-native', ...builtinModules],
    // `pg` is CommonJS, and asks for Node's modules at run time.
    banner: {
      js: `import { createRequire as __require_ } from 'node:module'; const require = __require_('/');`,
    },
    alias: options.alias,
    define: options.define,
    plugins: [wasm, ...(options.plugins ?? [])],
    logLevel: 'silent',
  })
  const modules: V4ModuleDefinition[] = [
    { type: 'ESModule', path: join(ROOT, 'worker.js'), contents: outputFiles[0]?.text },
  ]
  for (const [file, name] of wasmNames) {
    modules.push({ type: 'CompiledWasm', path: join(ROOT, name), contents: await readFile(file) })
  }
  return modules
}
