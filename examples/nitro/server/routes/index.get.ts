export default defineEventHandler((event) => database(event).post.findMany())
