import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'kafkacdc',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('kafkacdc is not built yet.');
  },
});
