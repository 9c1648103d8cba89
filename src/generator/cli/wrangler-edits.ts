import { applyEdits, modify } from 'jsonc-parser'
import { stringify as stringifyToml } from 'smol-toml'
import { appendParagraph, lineEnding } from './text-file.ts'
import {
  BINDING,
  CLASS_NAME,
  findBinding,
  list,
  type Section,
  section,
  storageOf,
  usesExports,
  type WranglerFile,
} from './wrangler-file.ts'

/** A table to add: at `path` itself, or as the last item of the list there. */
export interface Addition {
  readonly path: readonly string[]
  readonly listItem: boolean
  readonly value: Section
}

/** What a Worker lacks to bind the coordinator. */
export function missingFrom(worker: Section): Addition[] {
  const existing = findBinding(worker)
  const binding = { name: BINDING, class_name: CLASS_NAME }
  const additions: Addition[] = existing
    ? []
    : [{ path: ['durable_objects', 'bindings'], listItem: true, value: binding }]
  const className = String(existing?.class_name ?? CLASS_NAME)
  if (existing?.script_name !== undefined || storageOf(worker, className) !== undefined) return additions
  const declaration: Addition = usesExports(worker)
    ? { path: ['exports', className], listItem: false, value: { type: 'durable-object', storage: 'sqlite' } }
    : {
        path: ['migrations'],
        listItem: true,
        value: { tag: freshTag(worker), new_sqlite_classes: [className] },
      }
  return [...additions, declaration]
}

/** The file's text with the additions, its comments kept. */
export function withAdditions({ format, text }: WranglerFile, additions: readonly Addition[]): string {
  if (format === 'toml') return appendParagraph(text, snippet('toml', additions))
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  '
  const formattingOptions = {
    insertSpaces: !indent.includes('\t'),
    tabSize: indent.length,
    eol: lineEnding(text),
  }
  return additions.reduce(
    (edited, { path, listItem, value }) =>
      applyEdits(edited, modify(edited, listItem ? [...path, -1] : [...path], value, { formattingOptions })),
    text,
  )
}

export function snippet(format: WranglerFile['format'], additions: readonly Addition[]): string {
  const nested = additions.map(({ path, listItem, value }) =>
    path.reduceRight<unknown>((inner, key) => ({ [key]: inner }), listItem ? [value] : value),
  )
  const merged = Object.assign({}, ...nested)
  return format === 'toml' ? stringifyToml(merged).trim() : JSON.stringify(merged, null, 2)
}

function freshTag(worker: Section): string {
  const tags = new Set(list(worker.migrations).map((migration) => section(migration).tag))
  let number = tags.size + 1
  while (tags.has(`v${number}`)) number++
  return `v${number}`
}
