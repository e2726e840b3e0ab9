-- The claims that a tenant puts in its users' access tokens. They are not among its settings, because a replica of an
-- earlier release would drop them from there at its next change to the tenant.
CREATE TABLE token_claims (
    tenant_id TEXT PRIMARY KEY REFERENCES tenants,
    claims TEXT NOT NULL
);

CREATE TABLE user_attributes (
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    attributes TEXT NOT NULL,
    -- The names of those that an administrator entered.
    entered TEXT NOT NULL,
    PRIMARY KEY (tenant_id, user_id)
);

-- How the user signed in, for a session that came from a browser's.
CREATE TABLE inherited_methods (
    session_id TEXT PRIMARY KEY REFERENCES sessions ON DELETE CASCADE,
    tenant_id TEXT NOT NULL,
    method TEXT NOT NULL
);

-- Revoking a key deletes its row.
CREATE TABLE api_keys (
    key_id TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    client_id TEXT NOT NULL REFERENCES clients,
    key_hash TEXT NOT NULL UNIQUE,
    name TEXT,
    expires_at BIGINT,
    created_at BIGINT NOT NULL,
    created_by TEXT
);
CREATE INDEX api_keys_newest ON api_keys (tenant_id, client_id, created_at, key_id);
