-- The device that a session with bound tokens began on. No other can refresh it.
CREATE TABLE session_devices (
    session_id TEXT PRIMARY KEY REFERENCES sessions ON DELETE CASCADE,
    -- The device's tenant, which is the one that was signed in to.
    tenant_id TEXT NOT NULL,
    device_id TEXT NOT NULL
);

-- The devices' certificates that clients' tokens are bound to. A token has only the thumbprint.
CREATE TABLE bound_certificates (
    thumbprint TEXT PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    device_id TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX bound_certificates_expiry ON bound_certificates (expires_at);
