// Serve-nfs exports the share "data" on loopback through a stock go-nfs server, and prints its address.
// Every client of that server has the rights of the user who runs it.
//
//	NASD_JOIN=$(sudo nasd token) go run ./exports/billyfs/examples/serve-nfs
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	gonfs "github.com/willscott/go-nfs"
	"github.com/willscott/go-nfs/helpers"

	"github.com/nasd-project/nasd/exports/billyfs"
)

func main() {
	share, err := billyfs.Connect(context.Background(), billyfs.Options{Share: "data", Token: os.Getenv("NASD_JOIN")})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("sudo mount -t nfs -o vers=3,tcp,port=%d,mountport=%[1]d,nolock 127.0.0.1:/ /mnt\nready\n", listener.Addr().(*net.TCPAddr).Port)
	const handles = 1 << 16
	log.Fatal(gonfs.Serve(listener, helpers.NewCachingHandler(helpers.NewNullAuthHandler(share), handles)))
}
