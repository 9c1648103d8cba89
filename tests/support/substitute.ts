import { readFile } from 'node:fs/promises'
import type { Plugin } from 'esbuild'

/** Changes one file as it is bundled. */
export function substitute(file: RegExp, original: string, replacement: string): Plugin {
  return {
    name: 'substitute',
    setup(bundler) {
      bundler.onLoad({ filter: file }, async ({ path }) => {
        const source = await readFile(path, 'utf8')
        if (!source.includes(original)) throw new Error(`${path} no longer has ${original}`)
        return { loader: 'ts', contents: source.replace(original, replacement) }
      })
    },
  }
}
