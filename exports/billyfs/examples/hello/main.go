// Hello writes a file to the share "data" and lists its directory.
//
//	NASD_JOIN=$(sudo nasd token) go run ./exports/billyfs/examples/hello
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/go-git/go-billy/v5/util"

	"github.com/nasd-project/nasd/exports/billyfs"
)

func main() {
	ctx := context.Background()
	share, err := billyfs.Connect(ctx, billyfs.Options{Share: "data", Token: os.Getenv("NASD_JOIN")})
	if err == nil {
		err = errors.Join(greet(share), share.Close(ctx))
	}
	if err != nil {
		log.Fatal(err)
	}
}

func greet(share *billyfs.FS) error {
	if err := util.WriteFile(share, "notes/hello.txt", []byte("hello\n"), 0o644); err != nil {
		return err
	}
	files, err := share.ReadDir("notes")
	for _, f := range files {
		fmt.Println(f.Name(), f.Size())
	}
	return err
}
