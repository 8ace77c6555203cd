FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build

FROM scratch
COPY --from=build /src/bin/nasd /usr/bin/nasd
ENV PATH=/usr/bin NASD_DATA=/var/lib/nasd
VOLUME /var/lib/nasd
EXPOSE 111 111/udp 445 2049 2049/udp 7480 7481
ENTRYPOINT ["nasd"]
CMD ["up"]
