-- What an administrator entered on an account whose email is not proven yet, as a list of keyed hashes.
CREATE TABLE administrator_entries (
    tenant_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users,
    hashes TEXT NOT NULL,
    PRIMARY KEY (tenant_id, user_id)
);
