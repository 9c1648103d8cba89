export default defineEventHandler(async (event) => {
  const title = String((await readFormData(event)).get('title'))
  return database(event).post.create({ data: { title } })
})
