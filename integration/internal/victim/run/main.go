// Command run is the program of package victim.
package main

import (
	"log"

	"github.com/nasd-project/nasd/integration/internal/victim"
)

func main() {
	if err := victim.Run(); err != nil {
		log.Fatal(err)
	}
}
