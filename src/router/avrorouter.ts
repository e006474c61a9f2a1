import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'avrorouter',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('avrorouter is not built yet.');
  },
});
