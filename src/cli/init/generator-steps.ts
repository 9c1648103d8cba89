import { DEFAULT_OUTPUT } from '../../generator/render.ts'
import type { Input } from '../command.ts'
import { findGenerator, loadSchema } from '../schema-files.ts'
import { secretSettings, unguardedSecrets } from '../secrets.ts'
import { appendParagraph, type TextFile } from '../text-file.ts'
import { orByHand, type Step, save } from './step.ts'

const WHAT = 'the generator block'
const WHY_SECRETS =
  'These were picked by name as likely credentials, so check them. What "memoryOnly" names never leaves the Worker\'s memory, and what "exclude" names is never stored.'

export function generatorSteps(input: Input): Step[] {
  return orByHand(WHAT, generatorBlock('cache', []), () => addGenerator(input))
}

function generatorBlock(name: string, settings: readonly (readonly [string, string])[]): string {
  const all = [['provider', '"prisma-boost"'], ['output', `"${DEFAULT_OUTPUT}"`], ...settings] as const
  // Aligned as `prisma format` would.
  const width = Math.max(...all.map(([option]) => option.length))
  const lines = all.map(([option, value]) => `${option.padEnd(width)} = ${value}`)
  return `generator ${name} {\n  ${lines.join('\n  ')}\n}`
}

function addGenerator(input: Input): Step[] {
  const schema = loadSchema(input)
  const secrets = unguardedSecrets(schema)
  const settings = secretSettings(schema, secrets)
  const existing = findGenerator(schema)?.file.path
  if (existing) {
    const what = `${settings.length > 1 ? 'these lines' : 'this line'} of the generator block`
    const snippet = settings.map((setting) => setting.join(' = ')).join('\n')
    // The user may have left them out on purpose.
    const proposal: Step = { what, file: existing, status: 'manual', snippet, reason: WHY_SECRETS }
    return [{ what: WHAT, file: existing, status: 'present' }, ...(snippet ? [proposal] : [])]
  }
  // Last among the generators, because `prisma-client` clears its output folder, which may be ours too.
  const holding = (kind: string) =>
    schema.files.findLast(({ blocks }) => blocks.some((block) => block.kind === kind))
  const file = (holding('generator') ?? holding('datasource')) as TextFile
  const taken = schema.files.some(({ blocks }) =>
    blocks.some(({ kind, name }) => kind === 'generator' && name === 'cache'),
  )
  const snippet = generatorBlock(taken ? 'prismaBoost' : 'cache', settings)
  const step = { what: WHAT, file: file.path, snippet, ...(secrets.length > 0 && { reason: WHY_SECRETS }) }
  return [save(input, file, appendParagraph(file.text, snippet), step)]
}
