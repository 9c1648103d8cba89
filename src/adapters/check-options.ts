import { CacheError } from '../../shards/errors.ts'

export interface Rule {
  readonly test: (value: unknown) => boolean
  /** Completes "must be ...". */
  readonly expected: string
  readonly required?: boolean
}

/** Refuses unknown, missing and ill-typed options. It never quotes a value, which could be a secret. */
export function checkOptions(factory: string, options: unknown, rules: Readonly<Record<string, Rule>>): void {
  const refuse = (fault: string): CacheError => new CacheError('INVALID_OPTION', `${factory}: ${fault}.`)
  const names = Object.keys(rules).join(', ')
  if (typeof options !== 'object' || options === null) throw refuse(`pass an object of options: { ${names} }`)
  const given = options as Record<string, unknown>
  for (const [name, { test, expected, required }] of Object.entries(rules)) {
    if (given[name] === undefined ? required : !test(given[name]))
      throw refuse(`\`${name}\` must be ${expected}`)
  }
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(rules, name))
  if (unknown !== undefined) throw refuse(`there is no option \`${unknown}\`. The options are ${names}`)
}

export const required = (rule: Rule): Rule => ({ ...rule, required: true })

export const withMethods = (methods: readonly string[], expected: string): Rule => ({
  test: (value) =>
    methods.every((name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function'),
  expected,
})

export const numberFrom = (min: number, max: number, unit: string): Rule => ({
  test: (value) => typeof value === 'number' && value >= min && value <= max,
  expected: `${unit} from ${min} to ${max}`,
})

export const BOOLEAN: Rule = { test: (value) => typeof value === 'boolean', expected: 'true or false' }

export const BASE_URL: Rule = {
  test: (value) => typeof value === 'string' && /^https?:\/\/[^?#@]+$/i.test(value) && URL.canParse(value),
  expected: 'an http(s) URL with no query, fragment or password, such as https://example.com',
}
