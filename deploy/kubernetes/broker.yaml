# One broker is enough: while it is away jobs wait, and the data folder rebuilds whatever it loses.
apiVersion: v1
kind: ConfigMap
metadata: {name: unsketch-broker}
data:
  nats.conf: |
    port: 4222
    http_port: 8222
    authorization { token: $QUOTED_TOKEN }
    jetstream {
      store_dir: "/data"
      sync_interval: always
    }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: unsketch-broker}
spec:
  serviceName: unsketch-broker
  replicas: 1
  selector:
    matchLabels: {app: unsketch-broker}
  template:
    metadata:
      labels: {app: unsketch-broker}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: broker
          image: unsketch:0.1.0-cpu # it holds the nats-server that unsketch is tested with
          command: [nats-server, --config, /etc/nats/nats.conf]
          env:
            - name: NATS_TOKEN
              valueFrom: {secretKeyRef: {name: unsketch, key: nats-token}}
            # Unquoted, a token that begins with a digit would be read as a number.
            - {name: QUOTED_TOKEN, value: '"$(NATS_TOKEN)"'}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: http, containerPort: 8222}
          readinessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 3}
          livenessProbe: {httpGet: {path: "/healthz?js-enabled-only=true", port: http}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: queue, mountPath: /data}
            - {name: settings, mountPath: /etc/nats}
      volumes:
        - {name: settings, configMap: {name: unsketch-broker}}
  volumeClaimTemplates:
    - metadata: {name: queue}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 1Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: unsketch-broker}
spec:
  clusterIP: None
  selector: {app: unsketch-broker}
  ports: [{name: nats, port: 4222, targetPort: nats}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: unsketch-broker}
spec:
  podSelector:
    matchLabels: {app: unsketch-broker}
  ingress:
    - from: [{podSelector: {matchLabels: {app: unsketch}}}]
      ports: [{port: nats}]
