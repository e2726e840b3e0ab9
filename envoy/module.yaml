# Envoy with the Gatepass engine inside it, as a dynamic module.
#
# Set ENVOY_DYNAMIC_MODULES_SEARCH_PATH to the folder that holds libgatepass_envoy.so.
#
# `gatepass dev` and the tests run this file, with other ports and paths. To adopt it, replace the routes and the
# cluster `service` with your own.

# SDS needs these two names, whatever they are.
node: { id: gateway, cluster: gateway }

admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 9901 }

overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000

static_resources:
  listeners:
    - name: plain
      address:
        socket_address: { address: 0.0.0.0, port_value: 10000 }
      filter_chains:
        - filters: &http
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway
                use_remote_address: true
                # A request is checked once, when it starts. This bounds how long a stream outlives a revocation.
                common_http_protocol_options: { max_stream_duration: 3600s }

                # How the module gets a device's certificate. It believes the header only if the certificate in it
                # has the SHA-256 of the connection's own.
                forward_client_cert_details: SANITIZE_SET
                set_current_client_cert_details: { cert: true }

                # Gatepass removes a caller's identity headers, but never sees a route on which its filter is off.
                # This covers those too. Add any header that you map from a claim.
                early_header_mutation_extensions:
                  - name: envoy.http.early_header_mutation.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations:
                        - remove_on_match:
                            key_matcher:
                              safe_regex:
                                regex: x[-_]((tenant|user|client|device|workspace|agency)[-_]id|(workspace|agency)[-_]role|device[-_]type|scopes|roles)
                        # Envoy limits the size of a pattern, so further headers need one of their own.
                        - remove_on_match: { key_matcher: { safe_regex: { regex: "x[-_]identity[-_]token" } } }

                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        # `caller` is why a request was refused, and with `envoy_metadata = true` who sent one that passed.
                        # The query is left out, since it may hold secrets.
                        json_format:
                          time: "%START_TIME%"
                          method: "%REQ(:METHOD)%"
                          path: "%PATH(NQ:ORIG_OR_PATH)%"
                          status: "%RESPONSE_CODE%"
                          request_id: "%REQ(X-REQUEST-ID)%"
                          caller: "%DYNAMIC_METADATA(envoy.filters.http.ext_authz)%"

                http_filters:
                  # First, because a browser's preflight carries no token.
                  - name: envoy.filters.http.cors
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.Cors
                  - name: envoy.filters.http.dynamic_modules
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter
                      dynamic_module_config: { name: gatepass_envoy }
                      filter_name: gatepass
                      # The sidecar's settings file. Filters that name the same file share one engine.
                      filter_config:
                        "@type": type.googleapis.com/google.protobuf.StringValue
                        value: /etc/gatepass/extauthz.toml
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                # These say where a request goes. Who may send it is in Gatepass's own routes.
                route_config:
                  request_headers_to_remove: [x-forwarded-client-cert]
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      typed_per_filter_config:
                        envoy.filters.http.cors:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.CorsPolicy
                          # Any origin is safe while tokens travel in a header. With `token_cookie`, list yours.
                          allow_origin_string_match: [{ safe_regex: { regex: ".*" } }]
                          allow_methods: GET,POST,PUT,PATCH,DELETE
                          allow_headers: authorization,content-type
                          expose_headers: www-authenticate
                          max_age: "600"
                      routes:
                        # In production, a route that removes a prefix needs a cluster of its own. Otherwise
                        # /wallet/transit/v1/x reaches the service as /transit/v1/x, under the rules of /wallet.
                        - match: { safe_regex: { regex: "/(wallet|transit)(/.*)?" } }
                          route:
                            cluster: service
                            regex_rewrite: { pattern: { regex: "^/[a-z]+/?" }, substitution: / }
                        - match: { prefix: / }
                          route: { cluster: service }

    # The same again over TLS, where a device or a partner may show its certificate.
    - name: tls
      address:
        socket_address: { address: 0.0.0.0, port_value: 10443 }
      filter_chains:
        - filters: *http
          transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              # Optional, so that users can use this port too.
              require_client_certificate: false
              common_tls_context:
                alpn_protocols: [h2, http/1.1]
                # Envoy's default list, and the first two, without which a device with such a key sends no certificate.
                tls_params:
                  signature_algorithms: [ed25519, ecdsa_secp521r1_sha512, ecdsa_secp256r1_sha256, ecdsa_secp384r1_sha384,
                    rsa_pss_rsae_sha256, rsa_pss_rsae_sha384, rsa_pss_rsae_sha512, rsa_pkcs1_sha256, rsa_pkcs1_sha384, rsa_pkcs1_sha512,
                    rsa_pkcs1_sha1]
                tls_certificates:
                  - certificate_chain: { filename: /etc/gatepass/gateway.pem }
                    private_key: { filename: /etc/gatepass/gateway.key }
                combined_validation_context:
                  # Gatepass checks the chain, dates and revocation on every request, and says why it refuses.
                  # VERIFY_TRUST_CHAIN would also turn a stranger's certificate away at the handshake, with no reason,
                  # and with it a partner's, which Gatepass takes only beside a token that is bound to it.
                  default_validation_context: { trust_chain_verification: ACCEPT_UNTRUSTED }
                  # The device CAs, which Gatepass keeps current in its `sds_file`. Envoy wants the file before the
                  # module can write it, so at the first start let it hold: {"resources": []}
                  validation_context_sds_secret_config:
                    name: gatepass_device_ca
                    sds_config:
                      path_config_source: { path: /run/gatepass/device-ca.json }

  clusters:
    - name: service
      type: STATIC
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8000 }
