import { heading, tabs } from '../../ui/page.js';
import { collection } from './collection.js';
import { PROVIDERS, UPSTREAMS } from './outside.js';
import { GROUPS, MAPPINGS, RESOURCES, ROLES, SCOPES } from './rights.js';

export async function accessPage() {
  return [
    heading('Access', { text: 'What users and clients may do, and whom else this tenant trusts.' }),
    await tabs(
      ['roles', 'Roles', () => collection(ROLES)],
      ['groups', 'Groups', () => collection(GROUPS)],
      ['scopes', 'Scopes', () => collection(SCOPES)],
      ['resources', 'Resources', () => collection(RESOURCES)],
      ['providers', 'Providers', () => collection(PROVIDERS)],
      ['upstreams', 'Upstreams', () => collection(UPSTREAMS)],
      ['mappings', 'Mappings', () => collection(MAPPINGS)],
    ),
  ];
}
