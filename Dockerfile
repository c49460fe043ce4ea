# Both stages share a base, so the addon meets the C++ library that it was built against.
ARG BASE=node:26-trixie-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY native native
RUN node native/build.js --strict
COPY tsconfig.json ./
COPY dev/bundle.js dev/bundle-loader.cjs dev/
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE}
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/build/scanner.node build/
COPY --from=build /app/dist dist
COPY package.json LICENSE deploy/healthy.js ./
COPY page page
COPY sql sql
RUN ln -s /app/dist/cli/main.js /usr/local/bin/penstock
# An addon that does not load is then an error, and not a slower scanner.
ENV PENSTOCK_SCANNER=simdjson
# The user nobody, by number so that Kubernetes can tell that it is not root.
USER 65534:65534
EXPOSE 8083
ENTRYPOINT ["penstock"]
CMD ["serve"]
