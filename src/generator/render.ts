import type { CacheConfig } from '../analysis/schema/config.ts'

export const CONFIG_FILE = 'cacheConfig.ts'
export const DEFAULT_OUTPUT = './generated'

const HEADER = `// Written by prisma-boost. Do not edit: change the schema and run \`prisma generate\`.
/* eslint-disable */
// biome-ignore-all lint: generated
`
const LINE_WIDTH = 110

/** A module with one export for each property, which imports nothing. */
export function renderConfig(config: CacheConfig): string {
  const exports = Object.entries(config).map(
    ([name, value]) => `export const ${name} = ${literal(value, '')}${value === null ? '' : ' as const'}\n`,
  )
  return [HEADER, ...exports].join('\n')
}

function literal(value: unknown, indent: string): string {
  const flat = JSON.stringify(value)
  if (typeof value !== 'object' || value === null || indent.length + flat.length <= LINE_WIDTH) return flat
  const inner = `${indent}  `
  const lines = Object.entries(value).map(([key, item]) => {
    const label = Array.isArray(value) ? '' : `${JSON.stringify(key)}: `
    return `${inner}${label}${literal(item, inner)},\n`
  })
  return `${flat.at(0)}\n${lines.join('')}${indent}${flat.at(-1)}`
}
