# One service on embedded SQLite. The volume holds the store and its signing key, made at the first start.
services:
  annal:
    build: { context: .., dockerfile: docker/Dockerfile }
    restart: unless-stopped
    stop_grace_period: 45s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ports: ['127.0.0.1:3000:3000']
    volumes: ['data:/data']

volumes:
  data:
