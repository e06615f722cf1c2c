# Every server and worker mounts this. Its file system must support flock, hard links and atomic rename.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: unsketch-data}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 200Gi}}
---
# For Prometheus: this name gives the address of every server and worker, ready or not.
apiVersion: v1
kind: Service
metadata: {name: unsketch-metrics}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: unsketch}
  ports: [{name: http, port: 8000, targetPort: http}]
