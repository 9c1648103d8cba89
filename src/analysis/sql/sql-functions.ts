import type { CacheConfig } from '../schema/config.ts'

/** Neither kind writes a table. A volatile function has another effect, or can answer differently each time. */
export type FunctionKind = 'repeatable' | 'volatile'

/** For a config with no list of its own: one from an earlier release, or for SQL Server. */
const COMMON: Record<FunctionKind, string> = {
  repeatable: `count sum avg min max stddev variance bool_and bool_or array_agg string_agg group_concat
    percentile_cont percentile_disc row_number rank dense_rank lag lead first_value last_value ntile if ifnull abs
    ceil floor round trunc mod power sqrt ln log exp lower upper length char_length ltrim rtrim substr replace concat
    concat_ws left right lpad rpad split_part md5 format now date date_trunc date_part age timezone to_char to_date
    to_timestamp unnest cardinality array_length generate_series current_setting version to_tsvector ts_rank
    ts_headline similarity to_json to_jsonb row_to_json ts_rank_cd setweight word_similarity unaccent initcap reverse
    repeat translate strpos btrim starts_with octet_length encode decode sha256 quote_ident quote_literal
    string_to_array to_number ceiling sign cbrt div pi pow log10 sin cos tan asin acos atan atan2 radians degrees
    width_bucket percent_rank cume_dist nth_value mode corr every stddev_pop stddev_samp var_pop var_samp date_bin
    current_database current_schema pg_typeof make_date make_interval make_timestamp array_to_string array_to_json
    array_position array_append array_remove array_cat top`,
  volatile: 'random gen_random_uuid nextval currval set_config pg_sleep clock_timestamp',
}

const lists = new WeakMap<object, ReadonlyMap<string, FunctionKind>>()

/** `undefined` for a name that is not known to be built in. */
export function builtInKind({ sqlFunctions }: CacheConfig, name: string): FunctionKind | undefined {
  const source = sqlFunctions ?? COMMON
  const namesOf = (kind: FunctionKind): [string, FunctionKind][] =>
    (sqlFunctions ? unpackNames(source[kind]) : source[kind].split(/\s+/)).map((each) => [each, kind])
  const list = lists.get(source) ?? new Map([...namesOf('repeatable'), ...namesOf('volatile')])
  lists.set(source, list)
  if (sqlFunctions || list.has(name)) return list.get(name)
  if (/^pg_(try_)?advisory_/.test(name)) return 'volatile'
  return /^(jsonb?|regexp)_|to_tsquery$/.test(name) ? 'repeatable' : undefined
}

const LETTER_A = 65

/** Front coding: a capital says how many letters a name shares with the one before, so `abs acos` is `AabsBcos`. */
export function packNames(sorted: string): string {
  const names = sorted.match(/\S+/g) ?? []
  const packed = names.map((name, index) => {
    let shared = 0
    while (shared < 25 && shared < name.length && name[shared] === names[index - 1]?.[shared]) shared++
    return String.fromCharCode(LETTER_A + shared) + name.slice(shared)
  })
  return packed.join('')
}

function unpackNames(packed: string): string[] {
  let name = ''
  return (packed.match(/[A-Z][^A-Z]*/g) ?? []).map((part) => {
    name = name.slice(0, part.charCodeAt(0) - LETTER_A) + part.slice(1)
    return name
  })
}
