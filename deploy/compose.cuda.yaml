# Added to compose.yaml, this puts the server and one worker on the first GPU.
services:
  server:
    build: {target: cuda}
    deploy:
      resources: &first-gpu
        reservations:
          devices: [{driver: nvidia, device_ids: ["0"], capabilities: [gpu]}]

  worker:
    build: {target: cuda}
    deploy:
      replicas: 1
      resources: *first-gpu
