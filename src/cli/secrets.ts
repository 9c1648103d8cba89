import { type Block, setting } from '../generator/schema-text.ts'
import { findGenerator, type Schema } from './schema-files.ts'

/** Matched against the end of a name in lower case, so `passwordHash` counts and `tokenExpiresAt` does not. */
const SECRET_FIELD =
  /(?:password|passwd|passphrase|token|secret|salt|otp|(?:api|private|secret|access|signing|encryption)key|(?:backup|recovery)codes?|hashedkey|keyhash)(?:hash|digest|encrypted)?$/
/** Models whose rows are credentials whatever their fields are called: often the id or `value` is the secret. */
const SECRET_MODEL =
  /^(?:verification|twofactor|jwks|password|credential|.*apikey|.*passwordreset|.*(?:access|refresh|reset|verification|auth|api|session)token)s?$/

const plain = (name: string): string => name.toLowerCase().replaceAll('_', '')

/** Models and fields that look like credentials, and that neither `exclude` nor `memoryOnly` names yet. */
export function unguardedSecrets(schema: Schema): string[] {
  const guarded = [...current(schema, 'exclude'), ...current(schema, 'memoryOnly')]
  return schema.files
    .flatMap(({ blocks }) => blocks)
    .filter(({ kind, name }) => (kind === 'model' || kind === 'view') && !guarded.includes(name))
    .filter((model) => !hasAttribute(model.statements, '@@ignore'))
    .flatMap(secretsOf)
    .filter((name) => !guarded.includes(name))
}

/**
 * The generator block's options that name these as well as what they name now. A field goes under `memoryOnly`, so
 * that its model still hits. A model is excluded: a write from outside the app would not revoke a cached session.
 */
export function secretSettings(schema: Schema, secrets: readonly string[]): [option: string, list: string][] {
  const added = {
    memoryOnly: secrets.filter((name) => name.includes('.')),
    exclude: secrets.filter((name) => !name.includes('.')),
  }
  return Object.entries(added)
    .filter(([, names]) => names.length > 0)
    .map(([option, names]) => [
      option,
      `[${[...current(schema, option), ...names].map((name) => `"${name}"`).join(', ')}]`,
    ])
}

function current(schema: Schema, option: string): string[] {
  const generator = findGenerator(schema)
  return (generator && setting(generator.block, option)) ?? []
}

function secretsOf({ name: model, statements }: Block): string[] {
  const fields = statements.filter((field) => !hasAttribute([field], '@ignore')).map(({ head }) => head)
  const secrets = fields
    .filter(
      ([name = '', type = '']) => /^(?:String|Bytes|Json)$/.test(type) && SECRET_FIELD.test(plain(name)),
    )
    .map(([name]) => `${model}.${name}`)
  // A conference has sessions too, but they neither expire nor have a token.
  const isLogin =
    /sessions?$/.test(plain(model)) &&
    (secrets.length > 0 || fields.some(([name = '']) => /expir/i.test(name)))
  return isLogin || SECRET_MODEL.test(plain(model)) ? [model] : secrets
}

function hasAttribute(statements: Block['statements'], wanted: string): boolean {
  return statements.some(({ attributes }) => attributes.some(({ name }) => name === wanted))
}
