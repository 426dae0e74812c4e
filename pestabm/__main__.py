from pestabm.cli import main

main()
