# Sends the JSON lines of every container on every node to Kafka. Set the image and Kafka's address: see
# docs/file-source.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: penstock-logs
data:
  worker.properties: |
    bootstrap.servers=kafka:9092
    exactly.once.source.support=enabled
    producer.compression.type=lz4
  source.properties: |
    name=container-logs
    connector.class=JsonFileSource
    # The names are <pod>_<namespace>_<container>-<id>.log. Our own are left out, or each warning would be read back.
    source.filename=/var/log/containers/!(penstock-logs-*).log
    source.format=cri
    source.headers=true
    topic=container-logs
    # Lines that are not JSON.
    errors.tolerance=all
    errors.deadletterqueue.topic.name=container-logs-other
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: penstock-logs
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: penstock-logs
  template:
    metadata:
      labels:
        app.kubernetes.io/name: penstock-logs
    spec:
      automountServiceAccountToken: false
      # A Service named "connect" would otherwise set CONNECT_* variables.
      enableServiceLinks: false
      # A task may take 20 s over its last commit.
      terminationGracePeriodSeconds: 30
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      securityContext:
        # The logs belong to root. As their owner it needs no capability.
        runAsUser: 0
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: penstock
          image: registry.example.com/penstock:0.2.0
          args: [run, /etc/penstock/worker.properties, /etc/penstock/source.properties]
          env:
            # Not the pod's name: under a new name every file would be read again.
            - name: JSON_SOURCE_CONNECTOR_NODENAME
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/penstock, readOnly: true }
            - { name: containers, mountPath: /var/log/containers, readOnly: true }
            # The files in /var/log/containers are links to here.
            - { name: pods, mountPath: /var/log/pods, readOnly: true }
      volumes:
        - { name: settings, configMap: { name: penstock-logs } }
        - { name: containers, hostPath: { path: /var/log/containers } }
        - { name: pods, hostPath: { path: /var/log/pods } }
