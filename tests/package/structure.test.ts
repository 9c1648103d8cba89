import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { expect, test } from 'vitest'

const ROOT = join(import.meta.dirname, '../..')
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8')

const importsOf = (file: string) =>
  [...read(file).matchAll(/(?:from |import\()'(\.[^']+\.ts)'/g)].map(([, path]) => join(dirname(file), path))

/** What each part may import, besides itself and `shards`. */
const LAYERS = {
  'src/extension': [
    'src/cache',
    'src/capture',
    'src/analysis',
    'src/adapters',
    'src/telemetry',
    'src/client',
  ],
  'src/cache': ['src/analysis', 'src/adapters', 'src/telemetry'],
  'src/cli': ['src/dev', 'src/generator', 'src/capture', 'src/analysis', 'src/client'],
  'src/generator': ['src/analysis', 'src/telemetry'],
  'src/telemetry': ['src/adapters', 'src/analysis'],
  'src/capture': ['src/cache', 'src/analysis'],
  'src/analysis': [],
  'src/adapters': [],
  'src/client': [],
  'src/dev': [],
  coordinator: [],
  shards: [],
}

test.each(Object.entries(LAYERS))('%s imports only what lies beneath it', (layer, beneath) => {
  const files = globSync(`${layer}/**/*.ts`, { cwd: ROOT })
  const strays = files.flatMap((file) =>
    importsOf(file)
      .filter((target) => ![layer, 'shards', ...beneath].some((allowed) => target.startsWith(`${allowed}/`)))
      .map((target) => `${file} -> ${target}`),
  )
  expect(files).not.toEqual([])
  expect(strays).toEqual([])
})

/** Each circle as the files along it. Imports of types count too. */
function circlesAmong(graph: Map<string, string[]>): string[] {
  const circles: string[] = []
  const done = new Set<string>()
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' -> '))
    else if (!done.has(file)) for (const next of graph.get(file) ?? []) visit(next, [...path, file])
    if (!path.includes(file)) done.add(file)
  }
  for (const file of graph.keys()) visit(file, [])
  return circles
}

test('no imports run in a circle', () => {
  const files = globSync('{src,coordinator,shards,bench,demo}/**/*.ts', { cwd: ROOT })
  expect(circlesAmong(new Map(Object.entries({ a: ['b'], b: ['c'], c: ['b'] })))).toEqual(['b -> c -> b'])
  expect(circlesAmong(new Map(files.map((file) => [file, importsOf(file)])))).toEqual([])
})

test('the SQL that installs capture is for the command line alone', () => {
  const users = globSync('src/**/*.ts', { cwd: ROOT }).filter((file) =>
    importsOf(file).some((target) => target.startsWith('src/capture/install/')),
  )
  expect(users).not.toEqual([])
  expect(users.filter((file) => !/^src\/(cli|capture\/install)\//.test(file))).toEqual([])
})

test("Prisma's internals are named in one folder", () => {
  const internals = /__internalParams|\._(extensions|globalOmit|request|previewFeatures)/
  const users = globSync('src/**/*.ts', { cwd: ROOT }).filter((file) => internals.test(read(file)))
  expect([...new Set(users.map(dirname))]).toEqual(['src/extension/prisma'])
})

test("the cache takes plans, and knows neither Prisma's arguments nor its errors", () => {
  const prismas = /\bargs\b|\bP[12]\d{3}\b|PrismaClient|findUnique|groupBy|(create|update|delete)Many/
  const planners =
    /^src\/analysis\/(read|sql|write\/write-(plan|walker)|tenants\/route|arguments\/(usage|selection))/
  const code = (file: string) => read(file).replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '')
  const knowing = (folder: string) =>
    globSync(`${folder}/**/*.ts`, { cwd: ROOT }).filter(
      (file) => prismas.test(code(file)) || importsOf(file).some((target) => planners.test(target)),
    )
  expect(knowing('src/extension')).toContain('src/extension/planning/writes.ts')
  expect(knowing('src/cache')).toEqual([])
})

test("the manual's links lead somewhere", () => {
  const anchorsOf = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = globSync(['README.md', 'CONTRIBUTING.md', 'docs/**/*.md'], { cwd: ROOT }).flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor))
      })
      .map(([link]) => `${page}: ${link}`),
  )
  expect(broken).toEqual([])
})

test('what the guides quote from the examples is in them', () => {
  const quotes = globSync('docs/guides/*.md', { cwd: ROOT }).flatMap((page) => [
    ...read(page).matchAll(/^```\w+ (examples\/\S+)\n(.*?)^```/gms),
  ])
  expect(quotes.length).toBeGreaterThan(4)
  for (const [, file, code] of quotes)
    expect(read(file).split('\n')).toEqual(expect.arrayContaining(code.split('\n')))
})

/** The built declaration of a name, followed through re-exports, without its comments. */
function declarationOf(file: string, name: string): string {
  const text = read(file).replace(/^ *\/\*\*.*?\*\/\n/gms, '')
  const own = new RegExp(`^export (?:declare )?\\w+ ${name}\\b(?:.*;$|[^]*?^[}\\])].*;?$)`, 'm').exec(text)
  if (own) return own[0].replace(/^ *#private;\n/m, '')
  const [, path] = new RegExp(`\\{[^}]*\\b${name}\\b[^}]*\\} from '(.+)\\.[jt]s'`).exec(text) ?? []
  return declarationOf(`${join(dirname(file), path)}.d.ts`, name)
}

test('the public API is the one that was released', async () => {
  const entries = Object.entries<{ types?: string }>(JSON.parse(read('package.json')).exports)
  const sections = entries.flatMap(([subpath, { types }]) => {
    if (!types) return []
    const file = relative('.', types)
    const lists = [...read(file).matchAll(/^export (?:type )?\{([^}]*)\}/gm)]
    const names = lists.flatMap(([, list]) => list.replaceAll('type ', '').match(/\w+/g) ?? []).sort()
    return [`// ${join('prisma-boost', subpath)}`, ...names.map((name) => declarationOf(file, name))]
  })
  await expect(`${sections.join('\n\n')}\n`).toMatchFileSnapshot('../fixtures/public-api.txt')
})
