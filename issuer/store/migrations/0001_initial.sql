-- Runs as it stands on SQLite and PostgreSQL. Times are milliseconds since 1970, and lists and objects are JSON text.

CREATE TABLE instance (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE tenants (
    tenant_id TEXT PRIMARY KEY,
    settings TEXT NOT NULL,
    -- The longest lives ever set, in seconds. A revocation must outlast what was issued under them.
    longest_token_ttl BIGINT NOT NULL,
    longest_certificate_ttl BIGINT NOT NULL,
    -- New tokens are dated after this, so that none falls under an earlier revocation of the tenant.
    token_floor BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    search TEXT NOT NULL DEFAULT '',
    -- Repeated from the settings, for queries.
    name TEXT NOT NULL DEFAULT '',
    parent_id TEXT REFERENCES tenants DEFERRABLE INITIALLY IMMEDIATE
);
CREATE INDEX tenants_newest ON tenants (created_at, tenant_id);
CREATE INDEX tenants_parent ON tenants (parent_id);

CREATE TABLE tenant_hosts (
    host TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants
);

CREATE TABLE clients (
    client_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    status TEXT NOT NULL,
    secret_hash TEXT,
    settings TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    created_by TEXT,
    last_rotated_at BIGINT,
    revoked_at BIGINT,
    revoked_by TEXT,
    source TEXT NOT NULL DEFAULT 'api',
    -- Repeated from the settings, for the list of a user's consents.
    name TEXT NOT NULL DEFAULT '',
    search TEXT NOT NULL DEFAULT '',
    token_floor BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX clients_newest ON clients (tenant_id, created_at, client_id);

-- A preflight names no client, so its origin is looked up here.
CREATE TABLE client_origins (
    origin TEXT NOT NULL,
    client_id TEXT NOT NULL REFERENCES clients,
    PRIMARY KEY (origin, client_id)
);
CREATE INDEX client_origins_client ON client_origins (client_id);

CREATE TABLE users (
    user_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    status TEXT NOT NULL,
    email TEXT,
    email_verified BOOLEAN NOT NULL,
    mobile TEXT,
    username TEXT,
    password_hash TEXT,
    roles TEXT NOT NULL,
    profile TEXT NOT NULL,
    search TEXT NOT NULL,
    -- Ticks with every token and every revocation, which orders the two whatever the replicas' clocks say.
    token_clock BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    second_factor BOOLEAN NOT NULL DEFAULT FALSE,
    -- A backend chose the password or the mobile, so it may have a way in.
    backend_credentials BOOLEAN NOT NULL DEFAULT FALSE
);
CREATE UNIQUE INDEX users_email ON users (tenant_id, email);
CREATE UNIQUE INDEX users_mobile ON users (tenant_id, mobile);
CREATE UNIQUE INDEX users_username ON users (tenant_id, username);
CREATE INDEX users_newest ON users (tenant_id, created_at, user_id);
CREATE INDEX users_status ON users (tenant_id, status, created_at, user_id);

-- A row's `search` column has its words. Here is what follows the start of each word.
CREATE TABLE search_keys (
    tenant_id TEXT NOT NULL,
    list TEXT NOT NULL,
    -- A range of prefixes needs the order of bytes, as SQLite has it. Only PostgreSQL nests comments, and so sees the collation.
    key TEXT /* /* */ -- */ COLLATE "C"
        NOT NULL,
    id TEXT NOT NULL,
    PRIMARY KEY (tenant_id, list, key, id)
);

CREATE TABLE identities (
    tenant_id TEXT NOT NULL,
    provider TEXT NOT NULL,
    subject TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (tenant_id, provider, subject)
);
CREATE INDEX identities_user ON identities (tenant_id, user_id);

CREATE TABLE second_factors (
    user_id TEXT PRIMARY KEY REFERENCES users,
    tenant_id TEXT NOT NULL,
    secret TEXT NOT NULL,
    -- The time step of the last code that was accepted. No code works twice.
    last_step BIGINT NOT NULL,
    recovery_hashes TEXT NOT NULL,
    failures BIGINT NOT NULL,
    failures_until BIGINT NOT NULL
);

CREATE TABLE sessions (
    session_id TEXT PRIMARY KEY,
    -- The tenant of the user's account.
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    client_id TEXT,
    scope TEXT NOT NULL,
    method TEXT NOT NULL,
    -- A refresh token is a keyed hash of the salt and its generation, so none is stored.
    salt TEXT NOT NULL,
    generation BIGINT NOT NULL,
    address TEXT,
    user_agent TEXT,
    created_at BIGINT NOT NULL,
    refreshed_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    ended_at BIGINT,
    -- The tenant that was signed in to: the account's own, or one that the user is mapped into.
    entered_tenant_id TEXT NOT NULL,
    -- A browser's sign-in at the hosted pages. It has a cookie and no tokens.
    browser BOOLEAN NOT NULL,
    -- The browser's session that this one came from or, for a browser's own, that replaced it.
    parent_id TEXT,
    authenticated_at BIGINT NOT NULL,
    second_factor BOOLEAN NOT NULL,
    -- The chosen workspace or agency.
    context_id TEXT
);
CREATE INDEX sessions_user ON sessions (tenant_id, user_id, created_at, session_id);
CREATE INDEX sessions_expiry ON sessions (expires_at);

-- The links that email carries. A user has at most one for each purpose.
CREATE TABLE links (
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    purpose TEXT NOT NULL,
    token_hash TEXT NOT NULL UNIQUE,
    email TEXT NOT NULL,
    -- The password of the sign-up that asked for the link.
    password_hash TEXT,
    expires_at BIGINT NOT NULL,
    -- If a hosted page asked for the link: a keyed hash of that browser's cookie, and where it was going.
    browser TEXT,
    return_to TEXT,
    PRIMARY KEY (tenant_id, user_id, purpose)
);
CREATE INDEX links_expiry ON links (expires_at);

-- One-time codes and rate counters, unless Redis holds them. Names are keyed hashes.
CREATE TABLE codes (
    name TEXT PRIMARY KEY,
    hash TEXT NOT NULL,
    tries BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX codes_expiry ON codes (expires_at);

CREATE TABLE counters (
    name TEXT PRIMARY KEY,
    hits BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX counters_expiry ON counters (expires_at);

CREATE TABLE signing_keys (
    kid TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    jwk TEXT NOT NULL,
    private_key TEXT NOT NULL,
    signs_from BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    -- Set if the key serves only the clients that ask for its algorithm.
    on_request BOOLEAN NOT NULL
);

-- Every signing key that there has been, so that none returns once it is retired or revoked.
CREATE TABLE used_keys (
    thumbprint TEXT PRIMARY KEY,
    kid TEXT NOT NULL UNIQUE
);

CREATE TABLE authorities (
    fingerprint TEXT PRIMARY KEY,
    -- The root's fingerprint. A root has none.
    root TEXT,
    certificate TEXT NOT NULL,
    -- An operator's offline root has none.
    private_key TEXT,
    signs_from BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE pairings (
    pairing_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    code_hash TEXT NOT NULL UNIQUE,
    device_type TEXT NOT NULL,
    name TEXT,
    site TEXT,
    user_id TEXT,
    max_uses BIGINT NOT NULL,
    uses BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    cancelled_at BIGINT,
    created_at BIGINT NOT NULL,
    created_by TEXT,
    search TEXT NOT NULL
);
CREATE INDEX pairings_newest ON pairings (tenant_id, created_at, pairing_id);
CREATE INDEX pairings_user ON pairings (tenant_id, user_id);
CREATE INDEX pairings_expiry ON pairings (expires_at);

-- A device that started pairing itself, and waits for someone to enter its code.
CREATE TABLE pairing_requests (
    code_hash TEXT PRIMARY KEY,
    poll_hash TEXT NOT NULL UNIQUE,
    csr TEXT NOT NULL,
    tenant_id TEXT,
    device_type TEXT,
    device_id TEXT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX pairing_requests_expiry ON pairing_requests (expires_at);

CREATE TABLE devices (
    device_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    device_type TEXT NOT NULL,
    name TEXT,
    site TEXT,
    user_id TEXT,
    status TEXT NOT NULL,
    pairing_id TEXT,
    paired_key TEXT NOT NULL,
    -- The key and issue time of the newest certificate that the device has shown the issuer.
    proven_key TEXT NOT NULL,
    proven_since BIGINT NOT NULL,
    token_floor BIGINT NOT NULL DEFAULT 0,
    expires_at BIGINT NOT NULL,
    last_contact_at BIGINT NOT NULL,
    status_changed_at BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    search TEXT NOT NULL
);
CREATE UNIQUE INDEX devices_pairing ON devices (tenant_id, pairing_id, paired_key);
CREATE INDEX devices_newest ON devices (tenant_id, created_at, device_id);
CREATE INDEX devices_type ON devices (tenant_id, device_type, created_at, device_id);
CREATE INDEX devices_site ON devices (tenant_id, site, created_at, device_id);
CREATE INDEX devices_status ON devices (status, tenant_id, created_at, device_id);
CREATE INDEX devices_user ON devices (tenant_id, user_id, created_at, device_id);
CREATE INDEX devices_paired ON devices (tenant_id, pairing_id, created_at, device_id);
CREATE INDEX devices_expiry ON devices (tenant_id, expires_at, device_id);

CREATE TABLE certificates (
    serial TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    device_id TEXT NOT NULL REFERENCES devices,
    authority TEXT NOT NULL,
    key_fingerprint TEXT NOT NULL,
    chain TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX certificates_device ON certificates (tenant_id, device_id, created_at);
CREATE INDEX certificates_expiry ON certificates (expires_at);

-- One row. Each change to the feed updates it last and holds it until commit, so `seq` follows the order of commits.
CREATE TABLE feed_head (
    id BIGINT PRIMARY KEY,
    epoch TEXT NOT NULL,
    seq BIGINT NOT NULL,
    tag TEXT NOT NULL,
    trust_version BIGINT NOT NULL
);

-- The earlier heads, each with its random tag. A cursor that is neither the head nor here comes from a history that
-- a restore has discarded.
CREATE TABLE feed_commits (
    seq BIGINT PRIMARY KEY,
    tag TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX feed_commits_expiry ON feed_commits (expires_at);

CREATE TABLE revocations (
    subject TEXT NOT NULL,
    id TEXT NOT NULL,
    seq BIGINT NOT NULL UNIQUE,
    at BIGINT NOT NULL,
    blocked BOOLEAN NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (subject, id)
);
CREATE INDEX revocations_expiry ON revocations (expires_at);

CREATE TABLE audit (
    audit_id TEXT NOT NULL,
    tenant_id TEXT NOT NULL,
    event TEXT NOT NULL,
    actor TEXT,
    address TEXT,
    user_id TEXT,
    client_id TEXT,
    device_id TEXT,
    details TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (tenant_id, created_at, audit_id)
);
CREATE INDEX audit_event ON audit (tenant_id, event, created_at, audit_id);
CREATE INDEX audit_user ON audit (tenant_id, user_id, created_at, audit_id) WHERE user_id IS NOT NULL;
CREATE INDEX audit_actor ON audit (tenant_id, actor, created_at, audit_id) WHERE actor IS NOT NULL;
CREATE INDEX audit_address ON audit (tenant_id, address, created_at, audit_id) WHERE address IS NOT NULL;
CREATE INDEX audit_client ON audit (tenant_id, client_id, created_at, audit_id) WHERE client_id IS NOT NULL;
CREATE INDEX audit_device ON audit (tenant_id, device_id, created_at, audit_id) WHERE device_id IS NOT NULL;

CREATE TABLE webhooks (
    webhook_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    url TEXT NOT NULL,
    events TEXT NOT NULL,
    status TEXT NOT NULL,
    secret TEXT NOT NULL,
    -- After a regeneration the old secret signs too, for a while.
    previous_secret TEXT,
    previous_until BIGINT,
    created_at BIGINT NOT NULL
);
CREATE INDEX webhooks_newest ON webhooks (tenant_id, created_at, webhook_id);

CREATE TABLE deliveries (
    delivery_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    webhook_id TEXT NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    event TEXT NOT NULL,
    payload TEXT NOT NULL,
    status TEXT NOT NULL,
    attempts BIGINT NOT NULL,
    next_attempt_at BIGINT,
    last_attempt_at BIGINT,
    last_status BIGINT,
    last_error TEXT,
    created_at BIGINT NOT NULL
);
CREATE INDEX deliveries_newest ON deliveries (tenant_id, webhook_id, created_at, delivery_id);
CREATE INDEX deliveries_event ON deliveries (tenant_id, webhook_id, event, created_at, delivery_id);
CREATE INDEX deliveries_status ON deliveries (tenant_id, webhook_id, status, created_at, delivery_id);
CREATE INDEX deliveries_due ON deliveries (webhook_id, next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX deliveries_age ON deliveries (created_at);
CREATE INDEX deliveries_tried ON deliveries (tenant_id, webhook_id, last_attempt_at) WHERE last_attempt_at IS NOT NULL;

-- A tenant's roles, scopes and resources.
CREATE TABLE terms (
    term_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    description TEXT,
    scopes TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    search TEXT NOT NULL
);
CREATE UNIQUE INDEX terms_name ON terms (tenant_id, kind, name);
CREATE INDEX terms_newest ON terms (tenant_id, kind, created_at, term_id);

CREATE TABLE user_groups (
    group_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    name TEXT NOT NULL,
    description TEXT,
    roles TEXT NOT NULL,
    email_domains TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    search TEXT NOT NULL
);
CREATE UNIQUE INDEX user_groups_name ON user_groups (tenant_id, name);
CREATE INDEX user_groups_newest ON user_groups (tenant_id, created_at, group_id);

-- A member is a user or, if `nested`, another group.
CREATE TABLE group_members (
    tenant_id TEXT NOT NULL,
    group_id TEXT NOT NULL REFERENCES user_groups ON DELETE CASCADE,
    member_id TEXT NOT NULL,
    nested BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (member_id, group_id)
);
CREATE INDEX group_members_newest ON group_members (group_id, created_at, member_id);
CREATE INDEX group_members_nested ON group_members (group_id, nested);

-- Lets a user sign in to a descendant of their own tenant.
CREATE TABLE mappings (
    mapping_id TEXT PRIMARY KEY,
    home_tenant_id TEXT NOT NULL REFERENCES tenants,
    child_tenant_id TEXT NOT NULL REFERENCES tenants,
    user_id TEXT NOT NULL REFERENCES users,
    roles TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX mappings_user ON mappings (user_id, child_tenant_id);
CREATE INDEX mappings_home ON mappings (home_tenant_id, created_at, mapping_id);
CREATE INDEX mappings_found ON mappings (home_tenant_id, user_id);
CREATE INDEX mappings_child ON mappings (child_tenant_id, created_at, mapping_id);

-- Workspaces and agencies.
CREATE TABLE organizations (
    organization_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE members (
    tenant_id TEXT NOT NULL,
    organization_id TEXT NOT NULL REFERENCES organizations ON DELETE CASCADE,
    user_id TEXT NOT NULL REFERENCES users,
    role TEXT NOT NULL,
    -- An invitation counts for nothing until the user has proven this address.
    invited_email TEXT,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, organization_id)
);
CREATE INDEX members_newest ON members (organization_id, created_at, user_id);
CREATE INDEX members_invited ON members (tenant_id, invited_email) WHERE invited_email IS NOT NULL;

CREATE TABLE agency_grants (
    grant_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    agency_id TEXT NOT NULL REFERENCES organizations ON DELETE CASCADE,
    workspace_id TEXT NOT NULL REFERENCES organizations ON DELETE CASCADE,
    -- What the agency asks for, and what the workspace has accepted.
    scope TEXT NOT NULL,
    accepted_scope TEXT,
    -- Whether the agency has asked for more since the workspace may have looked.
    raised BOOLEAN NOT NULL,
    granted_at BIGINT,
    created_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX agency_grants_pair ON agency_grants (agency_id, workspace_id);
CREATE INDEX agency_grants_workspace ON agency_grants (workspace_id, created_at, grant_id);

CREATE TABLE providers (
    provider_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    name TEXT NOT NULL,
    settings TEXT NOT NULL,
    secret TEXT,
    created_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX providers_name ON providers (tenant_id, name);

CREATE TABLE upstreams (
    upstream_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL REFERENCES tenants,
    name TEXT NOT NULL,
    enabled BOOLEAN NOT NULL,
    strategy TEXT NOT NULL,
    settings TEXT NOT NULL,
    secret TEXT,
    created_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX upstreams_name ON upstreams (tenant_id, name);

CREATE TABLE opaque_tokens (
    token_hash TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    jti TEXT NOT NULL,
    user_id TEXT,
    claims TEXT NOT NULL,
    -- If it was had by exchange: the upstream's subject and token, encrypted.
    upstream_id TEXT,
    upstream_session TEXT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX opaque_tokens_expiry ON opaque_tokens (expires_at);
CREATE INDEX opaque_tokens_user ON opaque_tokens (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX opaque_tokens_upstream ON opaque_tokens (upstream_id) WHERE upstream_id IS NOT NULL;

CREATE TABLE pushed_requests (
    request_hash TEXT PRIMARY KEY,
    client_id TEXT NOT NULL,
    request TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX pushed_requests_expiry ON pushed_requests (expires_at);

-- A code is a keyed hash of its row's ID and salt, so none is stored.
CREATE TABLE authorization_codes (
    code_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    salt TEXT NOT NULL,
    request TEXT NOT NULL,
    approval TEXT NOT NULL,
    verification_id TEXT UNIQUE,
    -- Once it is exchanged: the session that it opened and, for an idempotent client, the reply, encrypted.
    session_id TEXT,
    reply TEXT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX authorization_codes_expiry ON authorization_codes (expires_at);

CREATE TABLE verifications (
    verification_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    client_id TEXT NOT NULL,
    user_id TEXT NOT NULL,
    status TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    completed_at BIGINT
);
CREATE INDEX verifications_expiry ON verifications (expires_at);

CREATE TABLE device_codes (
    device_code_hash TEXT PRIMARY KEY,
    user_code_hash TEXT NOT NULL UNIQUE,
    tenant_id TEXT NOT NULL,
    client_id TEXT NOT NULL,
    scope TEXT NOT NULL,
    approval TEXT,
    denied BOOLEAN NOT NULL,
    poll_seconds BIGINT NOT NULL,
    polled_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX device_codes_expiry ON device_codes (expires_at);

CREATE TABLE consents (
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    client_id TEXT NOT NULL REFERENCES clients,
    scope TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, tenant_id, client_id)
);

-- A day's count is spread over several rows, so that sign-ins do not queue for one.
CREATE TABLE sign_in_counts (
    tenant_id TEXT NOT NULL,
    day BIGINT NOT NULL,
    slot BIGINT NOT NULL,
    succeeded BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    PRIMARY KEY (tenant_id, day, slot)
);

-- The gateways that each running issuer feeds.
CREATE TABLE replicas (
    replica_id TEXT PRIMARY KEY,
    gateways TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
