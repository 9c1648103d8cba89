import { CacheError } from '../../shards/util/errors.ts'
import type { CacheConfig } from '../analysis/schema/config.ts'

export const SETTING_NAMES = ['tenantField', 'sharedModels', 'contextFreeReads', 'exclude', 'memoryOnly']

/** The options of the `generator` block. */
export interface Settings {
  /** Absent when the block does not name one, and `false` when it says that there is none. */
  readonly tenantField: string | false | undefined
  readonly sharedModels: readonly string[]
  readonly contextFreeReads: CacheConfig['contextFreeReads']
  /** Models, and fields as `Model.field`, that are never stored. */
  readonly exclude: readonly string[]
  /** Likewise, those that are stored in the isolate alone. */
  readonly memoryOnly: readonly string[]
}

export function readSettings(block: Readonly<Record<string, string | string[] | undefined>>): Settings {
  const unknown = Object.keys(block).find((name) => !SETTING_NAMES.includes(name))
  if (unknown !== undefined) {
    throw invalidSetting(unknown, `is unknown. The options are output, ${SETTING_NAMES.join(', ')}.`)
  }
  const { tenantField, sharedModels = [], contextFreeReads = 'cache', exclude = [], memoryOnly = [] } = block
  if (Array.isArray(tenantField)) {
    throw invalidSetting('tenantField', 'must be one field name, such as "organizationId", or false.')
  }
  if (!Array.isArray(sharedModels)) {
    throw invalidSetting('sharedModels', 'must be a list, such as ["Plan", "Country"].')
  }
  if (contextFreeReads !== 'cache' && contextFreeReads !== 'bypass') {
    const given = JSON.stringify(contextFreeReads)
    throw invalidSetting('contextFreeReads', `must be "cache" or "bypass", not ${given}.`)
  }
  if (!Array.isArray(exclude)) {
    throw invalidSetting('exclude', 'must be a list, such as ["Session", "Account.password"].')
  }
  if (!Array.isArray(memoryOnly)) {
    throw invalidSetting('memoryOnly', 'must be a list, such as ["User.password", "Session"].')
  }
  const twice = memoryOnly.find((name) => exclude.includes(name))
  if (twice !== undefined) {
    throw invalidSetting(
      'memoryOnly',
      `names ${twice}, which "exclude" names too. Keep it in one of the two.`,
    )
  }
  // Prisma hands every value over as text.
  const isOff = tenantField === 'false' || tenantField === ''
  return { tenantField: isOff ? false : tenantField, sharedModels, contextFreeReads, exclude, memoryOnly }
}

/** The model or field that an option names. `kind` says which, for the error. */
export function resolveName<Item extends { readonly name: string }>(
  option: string,
  given: string,
  items: readonly Item[],
  kind: string,
): Item {
  const item = items.find(({ name }) => name === given)
  if (item) return item
  const near = items.find(({ name }) => name.toLowerCase() === String(given).toLowerCase())
  const choices = `The ${kind === 'model' ? 'models' : 'fields'} are ${items.map(({ name }) => name).join(', ')}.`
  const fix = near ? `Did you mean "${near.name}"?` : choices
  throw invalidSetting(option, `names ${JSON.stringify(given)}, which is not a ${kind}. ${fix}`)
}

export function invalidSetting(name: string, problem: string): CacheError {
  return new CacheError('INVALID_OPTION', `the generator option "${name}" ${problem}`)
}
