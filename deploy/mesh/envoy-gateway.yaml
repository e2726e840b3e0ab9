# For Envoy Gateway 1.8 or later. It covers every route of the Gateway `eg`, except one with a SecurityPolicy of its own.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: gatepass
  namespace: default
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: Gateway, name: eg }
  extAuth:
    grpc:
      backendRefs:
        - { name: gatepass-authz, namespace: gatepass, port: 9191 }
    timeout: 2s
    failOpen: false
    # The default is 403, at which apps log their users out.
    statusOnError: 503
---
# Strips a caller's identity headers before any check, also on a route that Gatepass never sees. Add any header that you
# map from a claim. A Gateway takes one ClientTrafficPolicy, so if yours has one, merge this into it.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: ClientTrafficPolicy
metadata:
  name: gatepass
  namespace: default
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: Gateway, name: eg }
  headers:
    withUnderscoresAction: RejectRequest
    earlyRequestHeaders:
      remove: [x-tenant-id, x-user-id, x-client-id, x-scopes, x-roles, x-device-id, x-device-type, x-workspace-id, x-workspace-role,
        x-agency-id, x-agency-role]
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata:
  name: gatepass-authz
  namespace: gatepass
spec:
  from:
    - { group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: default }
  to:
    - { group: "", kind: Service, name: gatepass-authz }
