// What the console reads from the API; /openapi.json has the rest. Times are RFC 3339 and lifetimes are seconds.

type Child = Node | string | null | undefined | false | Child[];
type Values = Record<string, unknown>;
type Query = Record<string, string | number | boolean | null | undefined>;
/** A value, its label, and optionally a line of explanation. */
type Choice = [value: string, label: string, hint?: string];

interface Page<T> {
  items: T[];
  next_cursor: string | null;
}

interface Session {
  csrf_token: string;
  tenant_id: string;
  tenant_name: string;
  user_id: string;
  email: string | null;
  name: string | null;
  admin: boolean;
  platform: boolean;
  grant_types: { grant_type: string; label: string; hint: string; enabled: boolean }[];
}

interface Tenant {
  tenant_id: string;
  name: string;
  status: string;
  parent_id: string | null;
  hosts: string[];
  auth_methods: string[];
  allow_signup: boolean;
  require_verified_email: boolean;
  require_second_factor: boolean;
  password_policy: { min_length: number; refuse_common: boolean };
  phone_region: string | null;
  phone_countries: string[];
  google_client_ids: string[];
  apple_client_ids: string[];
  assertion_audiences: string[];
  token_claims: string[];
  login_url: string | null;
  register_url: string | null;
  verifier_url: string | null;
  audit_enabled: boolean;
  audit_retention_days: number | null;
  access_token_ttl: number;
  client_token_ttl: number;
  device_token_ttl: number;
  refresh_token_ttl: number;
  browser_session_ttl: number;
  certificate_ttl: Record<string, number>;
  recovery_window: number;
  created_at: string;
}

interface Client {
  client_id: string;
  name: string;
  status: string;
  source: string;
  grant_types: string[];
  scopes: string[];
  public: boolean;
  external: boolean;
  cross_tenant: boolean;
  redirect_uris: string[];
  post_logout_redirect_uris: string[];
  allowed_origins: string[];
  require_consent: boolean;
  require_verification: boolean;
  idempotent_code_exchange: boolean;
  allowed_addresses: string[];
  certificates: string[];
  certificate_bound_tokens: boolean;
  audience: string | null;
  algorithm: string | null;
  token_format: string;
  reuse_refresh_tokens: boolean;
  access_token_ttl: number | null;
  refresh_token_ttl: number | null;
  secret_expires_at: string | null;
  created_at: string;
  created_by: string | null;
  last_rotated_at: string | null;
  revoked_at: string | null;
}

interface ApiKey {
  key_id: string;
  name: string | null;
  status: string;
  expires_at: string | null;
  created_at: string;
}

interface Device {
  device_id: string;
  device_type: string;
  name: string | null;
  site: string | null;
  status: string;
  user_id: string | null;
  expires_at: string;
  last_contact_at: string;
  created_at: string;
}

interface Pairing {
  pairing_id: string;
  user_id: string | null;
  device_type: string;
  name: string | null;
  site: string | null;
  status: string;
  uses: number;
  max_uses: number;
  expires_at: string;
}

interface NewPairing extends Pairing {
  code: string;
  uri: string;
  qr_svg: string;
  expires_in: number;
}

interface User {
  user_id: string;
  status: string;
  email: string | null;
  email_verified: boolean;
  mobile: string | null;
  username: string | null;
  name: string | null;
  first_surname: string | null;
  second_surname: string | null;
  preferred_locale: string | null;
  kyc_status: string;
  consent_status: string;
  palm_enrolled: boolean;
  attributes: unknown;
  roles: string[];
  has_password: boolean;
  second_factor: boolean;
  identities: string[];
  created_at: string;
}

interface UserRoles {
  roles: string[];
  effective_roles: string[];
  groups: { group_id: string; name: string }[];
}

interface UserSession {
  method: string;
  browser: boolean;
  client_id: string | null;
  address: string | null;
  user_agent: string | null;
  created_at: string;
  refreshed_at: string;
  expires_at: string;
}

interface Named {
  name: string;
  description: string | null;
}

interface Role extends Named {
  built_in: boolean;
  role_id: string;
}

interface Scope extends Named {
  built_in: boolean;
  scope_id: string;
}

interface Resource extends Named {
  resource_id: string;
  scopes: string[];
}

interface Group extends Named {
  group_id: string;
  roles: string[];
  email_domains: string[];
}

interface Member {
  member_id: string;
  type: 'user' | 'group';
  name: string | null;
  email: string | null;
}

interface Mapping {
  mapping_id: string;
  home_tenant_id: string;
  child_tenant_id: string;
  user_id: string;
  email: string | null;
  roles: string[];
}

interface Provider {
  provider_id: string;
  name: string;
  display_name: string;
  preset: string | null;
  issuer: string;
  client_id: string;
  scopes: string[];
  enabled: boolean;
  default_group_id: string | null;
  redirect_uri: string;
  has_client_secret: boolean;
}

interface Upstream {
  upstream_id: string;
  name: string;
  enabled: boolean;
  strategy: string;
  settings: Record<string, string | null>;
  has_secret: boolean;
}

interface Webhook {
  webhook_id: string;
  url: string;
  events: string[];
  status: string;
  created_at: string;
}

interface Attempt {
  last_status: number | null;
  last_error: string | null;
  last_attempt_at: string | null;
}

interface Delivery extends Attempt {
  delivery_id: string;
  event: string;
  payload: Values;
  status: string;
  attempts: number;
  next_attempt_at: string | null;
  created_at: string;
}

interface AuditEntry {
  audit_id: string;
  event: string;
  actor: string | null;
  address: string | null;
  user_id: string | null;
  client_id: string | null;
  device_id: string | null;
  details: Values;
  created_at: string;
}

interface SignInDay {
  day: string;
  succeeded: number;
  failed: number;
}

interface Overview {
  sign_ins: SignInDay[];
  expiring_devices: Pick<Device, 'device_id' | 'name' | 'device_type' | 'site' | 'user_id' | 'expires_at'>[];
  failing_webhooks: (Attempt & Pick<Webhook, 'webhook_id' | 'url' | 'status'>)[];
  has_clients: boolean;
  has_users: boolean;
  has_devices: boolean;
  has_webhooks: boolean;
}

interface SigningKey {
  kid: string;
  algorithm: string;
  status: string;
  signs_from: string;
  created_at: string;
}

interface Authority {
  fingerprint: string;
  status: string;
  root: string | null;
  certificate: string;
  signs_from: string;
  expires_at: string;
}

interface Gateway {
  gateway_id: string;
  name: string | null;
  client_id: string;
  address: string | null;
  user_agent: string | null;
  connected_at: string;
  sent_at: string | null;
  behind: number;
}

interface SecondFactor {
  enabled: boolean;
  required: boolean;
  recovery_codes_left: number;
}
