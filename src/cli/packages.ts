import { realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parse } from 'jsonc-parser'
import { isFile, readText } from './text-file.ts'
import { type Section, section } from './wrangler-file.ts'

export interface InstalledPackage {
  readonly folder: string
  readonly version: string
}

/** A folder's package.json, or an empty one. */
export function readManifest(folder: string): Section {
  const path = join(folder, 'package.json')
  return isFile(path) ? section(parse(readText(path).text)) : {}
}

/** The copy that an import from this folder would find. Node's resolver refuses a package that hides its manifest. */
export function findPackage(from: string, name: string): InstalledPackage | undefined {
  const folder = join(from, 'node_modules', name)
  const { version } = readManifest(folder)
  if (typeof version === 'string') return { folder: realpathSync(folder), version }
  return dirname(from) === from ? undefined : findPackage(dirname(from), name)
}
