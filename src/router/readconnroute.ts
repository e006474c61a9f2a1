import { UserError } from '../base/errors.js';
import { defineRouter } from './module.js';

export default defineRouter({
  name: 'readconnroute',
  description: 'Not built yet',
  settings: {},
  create() {
    throw new UserError('readconnroute is not built yet.');
  },
});
