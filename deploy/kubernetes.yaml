# A cluster of two nodes. Set the image and Kafka's address, and make the Secret: see docs/installing.md.
apiVersion: v1
kind: Service
metadata:
  name: penstock
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: penstock
  ports:
    - name: http
      port: 8083
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: penstock
spec:
  serviceName: penstock
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: penstock
  template:
    metadata:
      labels:
        app.kubernetes.io/name: penstock
    spec:
      automountServiceAccountToken: false
      # A Service named "connect" would otherwise set CONNECT_* variables.
      enableServiceLinks: false
      # A task may take 20 s over its last commit.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: penstock
          image: registry.example.com/penstock:0.2.0
          args: [serve]
          env:
            # A pod keeps its name and its volume wherever it runs, so its offsets go on matching its files.
            - name: JSON_SOURCE_CONNECTOR_NODENAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: CONNECT_REST_ADVERTISED_HOST_NAME
              value: $(JSON_SOURCE_CONNECTOR_NODENAME).penstock
            - name: CONNECT_BOOTSTRAP_SERVERS
              value: kafka:9092
            - name: CONNECT_GROUP_ID
              value: penstock
            - name: CONNECT_REST_BASIC_AUTH_USERS
              valueFrom: { secretKeyRef: { name: penstock, key: login } }
            - name: DATABASE_URL
              valueFrom: { secretKeyRef: { name: penstock, key: database-url } }
            - name: CONNECT_CONFIG_PROVIDERS_ENV_PARAM_ALLOWLIST_PATTERN
              value: DATABASE_URL
          ports:
            - name: http
              containerPort: 8083
          startupProbe:
            tcpSocket: { port: http }
            periodSeconds: 2
            failureThreshold: 30
          # Not /health: it fails while Kafka is down, which no restart mends.
          livenessProbe:
            tcpSocket: { port: http }
          readinessProbe:
            exec: { command: [node, /app/healthy.js] }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - name: events
              mountPath: /var/log/events
              readOnly: true
  # The files that sources read. Add the container that writes them, or drop the volume if you run only sinks.
  volumeClaimTemplates:
    - metadata:
        name: events
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
