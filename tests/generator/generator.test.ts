import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { runCli } from '../../src/cli/main.ts'
import { markCollatedTenants } from '../../src/generator/collations.ts'
import { hiddenCascadeWarnings } from '../../src/generator/hidden-cascades.ts'
import { readRelations } from '../../src/generator/relations.ts'
import { schemaHash } from '../../src/generator/schema-hash.ts'
import { parseSchema } from '../../src/generator/schema-text.ts'
import { readSettings } from '../../src/generator/settings.ts'
import { assignTenancy, tenancyWarnings } from '../../src/generator/tenancy.ts'
import {
  generatorBlock,
  linkDependencies,
  prismaGenerate,
  project,
  ROOT,
  run,
} from '../support/prisma-project.ts'
import { withTenantField } from '../support/tenancy.ts'

const DATASOURCE = 'datasource db {\n  provider = "postgresql"\n}\n'
const client = (provider: string, output: string) =>
  `generator client {\n  provider = "${provider}"\n  output = "${output}"\n  previewFeatures = ["views", "partialIndexes"]\n}\n`
const CACHE = generatorBlock('sharedModels = ["Tag"]\n  contextFreeReads = "bypass"')

const ACCOUNTS = `
model Tenant {
  id     String @id @db.Uuid
  planId Int
  plan   Plan   @relation(fields: [planId], references: [id])
  users  User[]
}

model Plan {
  id      Int      @id
  tenants Tenant[]
}

/// A comment with a } and the words view Fake {
model User {
  id        Int      @id @default(autoincrement())
  tenantId  String   @db.Uuid
  tenant    Tenant   @relation(fields: [tenantId], references: [id], onDelete: Cascade)
  email     String   @unique @default("a//b } @x")
  role      Role
  aliases   String[]
  seen      DateTime @updatedAt @db.Timestamptz(6)
  search    String?  @default(dbgenerated())
  token     String?  @default(dbgenerated("gen_random_uuid()"))
  place     Unsupported("point")?
  secret    Int      @ignore @unique @default(0)
  posts     Post[]   @relation("written")
  edited    Post[]   @relation(name: "edited")
  follows   User[]   @relation("Follows")
  followers User[]   @relation("Follows")
  legacy    Legacy[] @ignore
  notes     Note[]   @ignore

  @@unique([tenantId, role], name: "seat")
  @@unique([email, role], where: raw("id > 0"))
  @@map("users")
}

enum Role {
  ADMIN
  GUEST
}
`
const CONTENT = `
model Post {
  id       Int    @id
  slug     String
  year     Int
  authorId Int
  author   User   @relation("written", fields: [authorId], references: [id])
  editorId Int?
  editor   User?  @relation("edited", fields: [editorId], references: [id], onUpdate: NoAction)
  tags     Tag[]
  notes    Note[]

  @@unique([slug, year])
}

model Tag {
  name  String @id
  posts Post[]
}

model Country {
  alias String? @unique
  code  String  @unique
}

model Rate {
  code String @unique
  from String
  to   String

  @@id([from, to])
}

model Legacy {
  id     Int    @id
  userId Int
  user   User   @relation(fields: [userId], references: [id], onDelete: Cascade)
  notes  Note[]

  @@ignore
}

model Note {
  id       Int     @id
  legacyId Int?
  legacy   Legacy? @relation(fields: [legacyId], references: [id]) @ignore
  userId   Int
  user     User    @relation(fields: [userId], references: [id], onDelete: Cascade) @ignore
  slug     String
  year     Int?
  post     Post?   @relation(fields: [slug, year], references: [slug, year])
}

view Summary {
  name String? @unique
}
`
const SCHEMA = client('prisma-client', './generated') + CACHE + DATASOURCE + ACCOUNTS + CONTENT

const configPath = (folder: string) => join(folder, 'generated/cacheConfig.ts')

async function generated(folder: string, schema?: string) {
  const { exitCode, output } = await prismaGenerate(folder, schema)
  expect(exitCode, output).toBe(0)
  const config: CacheConfig = await import(configPath(folder))
  return { folder, output, config, source: readFileSync(configPath(folder), 'utf8') }
}

async function expectDoctorAgrees(cwd: string, schema: string, codes: string[] = []) {
  const { stdout } = await runCli(['doctor', '--no-wrangler', '--schema', schema], { cwd, env: {} })
  if (codes.length === 0) expect(stdout).toBe('No problems found.\n')
  else expect([...stdout.matchAll(/^\w+ in .* \[(.*)\]$/gm)].map(([, code]) => code)).toEqual(codes)
}

describe('prisma generate, beside prisma-client in the same folder', () => {
  let result: Awaited<ReturnType<typeof generated>>
  const model = (name: string) => result.config.models.find((candidate) => candidate.name === name)
  const relation = (owner: string, name: string) =>
    model(owner)?.relations.find((other) => other.name === name)

  beforeAll(async () => {
    result = await generated(project({ 'schema.prisma': SCHEMA }))
  }, 60_000)

  test('writes a module that imports nothing and type-checks as the config option', async () => {
    const types = JSON.stringify(join(ROOT, 'src/analysis/schema/config.ts'))
    const check = `import type { CacheConfig } from ${types}
      import * as cacheConfig from './generated/cacheConfig.ts'
      export const config: CacheConfig = cacheConfig`
    writeFileSync(join(result.folder, 'check.ts'), check)
    const flags = ['--strict', '--exactOptionalPropertyTypes', '--noEmit', '--allowImportingTsExtensions']
    const tsc = await run(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'check.ts'], result.folder)
    expect(tsc).toMatchObject({ exitCode: 0, output: '' })
    expect(result.source).not.toMatch(/\bimport\b/)
    expect(existsSync(join(result.folder, 'generated/client.ts'))).toBe(true)
    expect({ ...result.config }).toMatchObject({
      formatVersion: 1,
      provider: 'postgresql',
      relationMode: 'foreignKeys',
      contextFreeReads: 'bypass',
      monthlyBudgetUsd: null,
    })
  })

  test('lists the fields that the client can select, with their native types', () => {
    expect(model('User')?.table).toBe('users')
    expect(model('User')?.fields).toEqual([
      { name: 'id', type: 'Int', hasDefault: true },
      { name: 'tenantId', type: 'String', nativeType: ['Uuid'] },
      { name: 'email', type: 'String', hasDefault: true },
      { name: 'role', type: 'Enum' },
      { name: 'aliases', type: 'String', list: true },
      { name: 'seen', type: 'DateTime', nativeType: ['Timestamptz', '6'], updatedAt: true },
      { name: 'search', type: 'String', optional: true, hasDefault: true, generated: true },
      { name: 'token', type: 'String', optional: true, hasDefault: true, random: true },
    ])
  })

  test('puts a key that identifies rows first, and leaves out partial and unselectable ones', () => {
    expect(model('User')?.keys).toEqual([
      { name: 'id', fields: ['id'] },
      { name: 'email', fields: ['email'] },
      { name: 'seat', fields: ['tenantId', 'role'] },
    ])
    expect(model('Rate')?.keys).toEqual([
      { name: 'from_to', fields: ['from', 'to'] },
      { name: 'code', fields: ['code'] },
    ])
    expect(model('Country')?.keys.map(({ name }) => name)).toEqual(['code', 'alias'])
    expect(model('Summary')?.keys).toEqual([])
  })

  test("fills in Prisma's default referential actions", () => {
    expect(relation('Post', 'author')).toEqual({
      name: 'author',
      model: 'User',
      opposite: 'posts',
      foreignKey: { fields: ['authorId'], references: ['id'], onDelete: 'Restrict', onUpdate: 'Cascade' },
    })
    expect(relation('Post', 'editor')).toMatchObject({
      opposite: 'edited',
      optional: true,
      foreignKey: { onDelete: 'SetNull', onUpdate: 'NoAction' },
    })
    expect(relation('Note', 'post')?.foreignKey?.onDelete).toBe('Restrict')
  })

  test('names the join table on both sides of an implicit many-to-many', () => {
    expect(relation('Post', 'tags')).toMatchObject({ opposite: 'posts', list: true, joinTable: '_PostToTag' })
    expect(relation('Tag', 'posts')?.joinTable).toBe('_PostToTag')
    expect(relation('User', 'follows')).toMatchObject({ opposite: 'followers', joinTable: '_Follows' })
    expect(relation('User', 'posts')).toEqual({
      name: 'posts',
      model: 'Post',
      opposite: 'author',
      list: true,
    })
  })

  test('marks views', () => {
    expect(result.config.models.filter(({ view }) => view).map(({ name }) => name)).toEqual(['Summary'])
  })

  test('keeps a cascade along an ignored relation, and warns of one through an ignored model', () => {
    expect(relation('Note', 'user')?.foreignKey?.onDelete).toBe('Cascade')
    expect(model('Legacy')).toBeUndefined()
    expect(relation('User', 'legacy')).toBeUndefined()
    expect(result.output.match(/warning: .*/g)).toEqual([
      expect.stringMatching(/User can cascade through the ignored model Legacy to Note.*User: \['Note'\]/),
    ])
  })

  test('prints which models tenants own and which they share', () => {
    expect(result.output).toContain('owned by a tenant: Note, Post, Tenant (id), User (tenantId)\n')
    expect(result.output).toContain('shared by all tenants: Country, Plan, Rate, Summary, Tag\n')
  })

  test('shares only declared models when the schema has no tenant field', () => {
    const models = ['A', 'B'].map((name) => ({ name, table: name, fields: [], relations: [], keys: [] }))
    const assigned = assignTenancy(models, readSettings({ sharedModels: ['B'] }))
    expect(assigned.map(({ shared }) => shared)).toEqual([undefined, true])
  })

  test('follows another tenant field when one is named', () => {
    const assigned = withTenantField(result.config, 'authorId').models
    expect(
      assigned.filter(({ shared }) => !shared).map(({ name, tenantField }) => [name, tenantField]),
    ).toEqual([
      ['Note', undefined],
      ['Post', 'authorId'],
      ['User', 'id'],
    ])
  })

  test.each([
    [{ tenantfield: 'orgId' }, /"tenantfield" is unknown. The options are output, tenantField/],
    [{ tenantField: 'orgId' }, /"orgId", but no model has such a scalar field/],
    [{ tenantField: ['a'] }, /"tenantField" must be one field name/],
    [{ sharedModels: 'Plan' }, /"sharedModels" must be a list/],
    [{ sharedModels: ['plan'] }, /"plan", which is not a model. Did you mean "Plan"\?/],
    [{ memoryOnly: 'User' }, /"memoryOnly" must be a list/],
    [{ memoryOnly: ['User.tenantId'] }, /"memoryOnly" names User.tenantId, the tenant field/],
    [{ memoryOnly: ['User'], exclude: ['User'] }, /names User, which "exclude" names too/],
    [{ exclude: 'User' }, /"exclude" must be a list/],
    [{ exclude: ['user'] }, /"user", which is not a model. Did you mean "User"\?/],
    [{ exclude: ['User.posts'] }, /"posts", which is not a scalar field of User. The fields are id, /],
    [{ exclude: ['User.tenantId'] }, /the tenant field.*Exclude all of User instead/],
    [{ contextFreeReads: 'skip' }, /must be "cache" or "bypass", not "skip"/],
  ])('refuses the options %j', (options, message) => {
    expect(() => assignTenancy(result.config.models, readSettings(options))).toThrow(message)
  })

  test('writes the same bytes from several CRLF files in another order, beside prisma-client-js', async () => {
    const crlf = (text: string) => text.replaceAll('\n', '\r\n')
    const folder = project({
      'schema/a.prisma': crlf(CONTENT),
      'schema/more/b.prisma': crlf(ACCOUNTS),
      'schema/main.prisma': crlf(
        CACHE.replace('./', '../') + DATASOURCE + client('prisma-client-js', '../client'),
      ),
    })
    linkDependencies(folder)
    expect((await generated(folder, 'schema')).source).toBe(result.source)
    expect(existsSync(join(folder, 'client/index.js'))).toBe(true)
    await expectDoctorAgrees(folder, 'schema')
  })
})

describe('tenancy and exclusion', () => {
  test('the tenant field can be turned off, and models and fields excluded', async () => {
    const block = generatorBlock('tenantField = false\n  exclude = ["B", "A.key"]')
    const models = 'model A {\n id Int @id\n tenantId String\n key String\n}\nmodel B {\n id Int @id\n}\n'
    const [a, b] = (await generated(project({ 'schema.prisma': block + DATASOURCE + models }))).config.models
    expect([a.tenantField, b.shared, a.excluded, b.excluded]).toEqual([undefined, undefined, undefined, true])
    expect(a.fields.filter(({ excluded }) => excluded).map(({ name }) => name)).toEqual(['key'])
  })

  test('a config with `memoryOnly` has a format that earlier releases refuse', async () => {
    const block = generatorBlock('memoryOnly = ["B", "A.key"]')
    const models = 'model A {\n id Int @id\n key String\n}\nmodel B {\n id Int @id\n}\n'
    const { config } = await generated(project({ 'schema.prisma': block + DATASOURCE + models }))
    const [a, b] = config.models
    expect([config.formatVersion, a.memoryOnly, b.memoryOnly]).toEqual([2, undefined, true])
    expect(a.fields.filter(({ memoryOnly }) => memoryOnly).map(({ name }) => name)).toEqual(['key'])
  })

  test.each([
    ['"tenant_id" TEXT NOT NULL COLLATE NOCASE, "key" TEXT', true],
    ['"tenant_id" TEXT NOT NULL, "key" TEXT COLLATE NOCASE', undefined],
  ])("a tenant column's collation is looked for in the migrations: %s", (columns, collated) => {
    const folder = project({ 'migrations/0001/migration.sql': `CREATE TABLE "A" (${columns});` })
    const models = [
      { name: 'A', tenantField: 'tenantId', fields: [{ name: 'tenantId', dbName: 'tenant_id' }] },
    ]
    expect(markCollatedTenants(models, models, join(folder, 'schema.prisma'))[0].fields[0].collated).toBe(
      collated,
    )
  })

  test('fields that look like a tenant are named, until the generator block decides', () => {
    const models = [['orgId', 'accountId'], ['workspace_id', 'orgId'], ['userId']].map((names) => ({
      fields: names.map((name) => ({ name })),
    }))
    expect(tenancyWarnings(models, readSettings({}))).toEqual([
      expect.stringMatching(/but orgId or workspace_id looks like one.*tenantField = "orgId"/),
    ])
    expect(tenancyWarnings(models, readSettings({ tenantField: 'false' }))).toEqual([])
    expect(tenancyWarnings(models.slice(2), readSettings({}))).toEqual([])
  })
})

test('refuses to write where prisma-client would delete the config next', async () => {
  const schema = `${generatorBlock()}${client('prisma-client', '.')}${DATASOURCE}model A {\n id Int @id\n}\n`
  const { exitCode, output } = await prismaGenerate(project({ 'schema.prisma': schema }))
  expect(exitCode).toBe(1)
  expect(output).toContain('Move the "generator cache" block below it')
})

test('does not warn of an ignored model that stops or ends a cascade', () => {
  const warnings = (schema: string) => {
    const relations = readRelations(parseSchema(schema), {
      provider: 'postgresql',
      relationMode: 'foreignKeys',
    })
    return hiddenCascadeWarnings(relations, new Set(['User', 'Note', 'Post']))
  }
  expect(warnings(SCHEMA)).toHaveLength(1)
  expect(warnings(SCHEMA.replace('onDelete: Cascade)\n  notes', 'onDelete: Restrict)\n  notes'))).toEqual([])
  expect(warnings(SCHEMA.replace('[id]) @ignore', '[id], onDelete: NoAction) @ignore'))).toEqual([])
})

describe('the schema hash', () => {
  const hash = (schema: string) => schemaHash(parseSchema(schema), 'cache')

  test.each([
    ['a byte-order mark', /^/, '\uFEFF'],
    ['line endings', /\n/g, '\r'],
    ['comments', /\n/g, ' // view X {\n'],
    ['spacing', /\n +/g, '\n\n\t'],
    ['attribute order', '@ignore @unique', '@unique() @ignore'],
    ['argument order', 'fields: [planId], references: [id]', 'references: [id], fields: [planId]'],
    ['a plain index', '@@map("users")', '@@index([seen])\n@@map("users")'],
    ['the output folder', /\.\/generated/g, './other'],
  ])('ignores %s', (_name, from, to) => {
    expect(SCHEMA.replace(from, to)).not.toBe(SCHEMA)
    expect(hash(SCHEMA.replace(from, to))).toBe(hash(SCHEMA))
  })

  test.each([
    ['a type', 'year     Int\n', 'year BigInt\n'],
    ['a table name', '"users"', '"people"'],
    ['an enum value', 'GUEST', 'MEMBER'],
    ['an action', 'NoAction', 'SetNull'],
    ['text after // in a string', 'a//b', 'a//c'],
    ['the relation mode', '"postgresql"', '"postgresql"\nrelationMode = "prisma"'],
    ['the shared models', '["Tag"]', '["Post"]'],
  ])('changes with %s', (_name, from, to) => {
    expect(hash(SCHEMA.replace(from, to))).not.toBe(hash(SCHEMA))
  })
})

// Schemas of real applications are not ours to ship: each folder of this one holds a schema.prisma.
const REAL_SCHEMAS = process.env.REAL_SCHEMAS ?? join(ROOT, '../shared/schemas')
const realSchemas = existsSync(REAL_SCHEMAS)
  ? readdirSync(REAL_SCHEMAS).filter((name) => existsSync(join(REAL_SCHEMAS, name, 'schema.prisma')))
  : []

test.concurrent.each(realSchemas)('describes every model and relation of %s', async (name) => {
  const original = readFileSync(join(REAL_SCHEMAS, name, 'schema.prisma'), 'utf8')
  const schema =
    generatorBlock('previewFeatures = ["views", "postgresqlExtensions"]') +
    original
      .replace(/^generator \w+ \{[^}]*\}/gm, '')
      .replace(/^\s*(url|directUrl|shadowDatabaseUrl)\s*=.*$/gm, '')
  const { config, folder } = await generated(project({ 'schema.prisma': schema }))

  const count = (pattern: RegExp) => original.match(pattern)?.length ?? 0
  expect(config.models).toHaveLength(count(/^(model|view) /gm) - count(/^\s*@@ignore/gm))
  expect(config.relationMode === 'prisma').toBe(/relationMode\s*=\s*"prisma"/.test(original))
  const foreignKeys = config.models.flatMap(({ relations }) =>
    relations.filter(({ foreignKey }) => foreignKey),
  )
  expect(foreignKeys).toHaveLength(count(/^[^/\n]*@relation\(.*references:/gm))
  for (const model of config.models) {
    if (!model.view) expect(model.keys, model.name).not.toEqual([])
    for (const relation of model.relations) {
      const other = config.models.find((candidate) => candidate.name === relation.model)
      const back = other?.relations.find((candidate) => candidate.name === relation.opposite)
      expect(back).toMatchObject({ model: model.name, opposite: relation.name })
      expect([relation.foreignKey, back?.foreignKey, relation.joinTable].filter(Boolean)).toHaveLength(1)
    }
  }
  await expectDoctorAgrees(
    folder,
    'schema.prisma',
    ['umami', 'langfuse'].includes(name) ? ['likely-tenant-field'] : [],
  )
})
