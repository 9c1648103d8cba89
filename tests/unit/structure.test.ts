import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { expect, test } from 'vitest'

const ROOT = join(import.meta.dirname, '../..')
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8')

/** What each part may import, besides itself and `shards`. */
const LAYERS = {
  'src/extension': ['src/cache', 'src/analysis', 'src/adapters', 'src/telemetry', 'src/client'],
  'src/cache': ['src/analysis', 'src/adapters', 'src/telemetry'],
  'src/generator': ['src/analysis', 'src/telemetry', 'src/client'],
  'src/telemetry': ['src/adapters', 'src/analysis'],
  'src/analysis': [],
  'src/adapters': [],
  'src/client': [],
  coordinator: [],
  shards: [],
}

test.each(Object.entries(LAYERS))('%s imports only what lies beneath it', (layer, beneath) => {
  const files = globSync(`${layer}/**/*.ts`, { cwd: ROOT })
  const strays = files.flatMap((file) =>
    [...read(file).matchAll(/from '(\.[^']+\.ts)'/g)]
      .map(([, path]) => join(dirname(file), path))
      .filter((target) => ![layer, 'shards', ...beneath].some((allowed) => target.startsWith(`${allowed}/`)))
      .map((target) => `${file} -> ${target}`),
  )
  expect(files).not.toEqual([])
  expect(strays).toEqual([])
})

test("Prisma's internals are named in one file", () => {
  const internals = /__internalParams|\._(extensions|globalOmit|request|previewFeatures)/
  const users = globSync('src/**/*.ts', { cwd: ROOT }).filter((file) => internals.test(read(file)))
  expect(users).toEqual(['src/extension/prisma-internals.ts'])
})

test("the manual's links lead somewhere", () => {
  const anchorsOf = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = globSync(['README.md', 'docs/*.md'], { cwd: ROOT }).flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor))
      })
      .map(([link]) => `${page}: ${link}`),
  )
  expect(broken).toEqual([])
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
