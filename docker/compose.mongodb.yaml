# One service on a standalone MongoDB.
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
    environment:
      DB_AUDIT: mongodb://annal:${DB_PASSWORD:?set it to the output of openssl rand -hex 24}@mongodb/annal?authSource=admin
      AUDIT_SIGNING_KEY: ${AUDIT_SIGNING_KEY:?set it to the output of auditcli keygen}
    depends_on:
      mongodb: { condition: service_healthy }

  mongodb:
    image: mongo:8
    restart: unless-stopped
    environment:
      MONGO_INITDB_ROOT_USERNAME: annal
      MONGO_INITDB_ROOT_PASSWORD: ${DB_PASSWORD:?set it to the output of openssl rand -hex 24}
    volumes: ['mongodb:/data/db']
    healthcheck:
      # By name, because the server that sets the database up listens on loopback only.
      test: [CMD, mongosh, --quiet, --host, mongodb, --eval, 'db.adminCommand("ping")']
      interval: 5s
      retries: 30

volumes:
  mongodb:
